// Pieces that more than one page uses.
import { h } from './dom.js';
import * as f from './format.js';
import { state, choose, order } from './store.js';

export const card = (title, aside, ...body) => h('section.card', h('header', h('h2', title), aside), body);

export const pill = (tone, text) => h('span.pill', { class: tone }, text);

export const empty = text => h('p.empty', text);

export const tile = (label, value, note, extra) => h('div.tile', h('span.label', label), h('strong', value), extra, h('span.note', note));

export const facts = pairs => h('dl.facts', Object.entries(pairs).map(([name, value]) => h('div', h('dt', name), h('dd', value))));

export const meter = (share, tone = share >= 1 ? 'failing' : share >= 0.8 ? 'degraded' : '') =>
  h('span.meter', { class: tone }, h('i', { style: `width:${Math.min(share, 1) * 100}%` }));

export const storeTile = (label, store) =>
  tile(label, f.bytes(store.bytes), store.maxBytes ? `of ${f.bytes(store.maxBytes)}` : '', store.maxBytes > 0 && meter(store.bytes / store.maxBytes));

export const segments = (label, options, chosen, pick) =>
  h('div.segments', { role: 'group', 'aria-label': label },
    Object.entries(options).map(([value, text]) => h('button', { value, 'aria-pressed': String(value === chosen), onclick: () => pick(value) }, text)));

export const search = label => h('input', { type: 'search', placeholder: label, 'aria-label': label, oninput: e => choose({ q: e.target.value, offset: 0 }) });

export function pager(total, size) {
  const offset = state.choices.offset ?? 0;
  return (total > size || offset > 0) && h('div.pager',
    h('span', `${f.count(Math.min(offset + 1, total))}–${f.count(Math.min(offset + size, total))} of ${f.count(total)}`),
    h('button.previous', { disabled: offset === 0, onclick: () => choose({ offset: Math.max(offset - size, 0) }) }, 'Previous'),
    h('button.next', { disabled: offset + size >= total, onclick: () => choose({ offset: offset + size }) }, 'Next'));
}

// Only our own remedies are searched for `code`.
const remedy = text => text.split('`').map((part, i) => (i % 2 ? h('code', part) : part));

const advice = problem => [problem.detail && h('p.detail', problem.detail), problem.remedy && h('p.remedy', remedy(problem.remedy))];

// verdict opens a page with the worst problem, or else the good news, and the way of the data.
export function verdict(connection, headline, byline, stages) {
  const problems = state.status.problems.filter(problem => problem.connection === connection.id);
  const worst = connection.health === 'degraded' ? null : problems.shift();
  return h('section.verdict', { class: connection.health },
    h('div.headline', h('span.beacon'), h('div', h('h1', worst?.summary ?? headline), worst ? advice(worst) : h('p.detail', byline))),
    h('ol.stages', stages.map(([tone, name, note]) => h('li', { class: tone }, h('b', name), h('span', { title: note }, breakable(note))))),
    problems.length > 0 && h('ul.problems', problems.map(problem => h('li', { class: problem.severity }, h('b', problem.summary), advice(problem)))));
}

export function mean(figures) {
  const known = figures.filter(figure => figure != null);
  return known.length ? known.reduce((a, b) => a + b) / known.length : null;
}

// lately is the mean of a figure over the last ten seconds of history, or its last step.
export const lately = (history, figure) => (history ? mean(history.points.slice(-Math.ceil(10 / history.stepSeconds)).map(figure)) : null);

// breakable lets a long name wrap after its dots, colons and slashes.
export const breakable = name => name.split(/(?<=[.:/])(?!\/)/).map(part => [part, h('wbr')]);

export const submitted = act => event => {
  event.preventDefault();
  act(Object.fromEntries(new FormData(event.target)));
};

const watched = {
  rtt: ['Round trip', f.millis, 'ms', 1],
  jitter: ['Jitter', f.millis, 'ms', 1],
  packetLoss: ['Loss', f.percent, '%', 100],
  retransmitRate: ['Resent', f.percent, '%', 100],
  queueDepth: ['Batches queued', f.count, '', 1],
};

export function alertsCard(connection, metrics = Object.keys(watched)) {
  const { alerts } = state.details;
  const row = metric => {
    const [name, format, unit, scale] = watched[metric], limits = alerts.thresholds[metric], level = alerts.active[metric]?.level;
    const save = form => order('PUT', `connections/${connection.id}/alerts/${metric}`,
      Object.fromEntries(Object.entries(form).filter(([, text]) => text !== '').map(([which, text]) => [which, text / scale])));
    const field = which => h('label', h('input', {
      type: 'number', name: which, min: 0, step: 'any', placeholder: 'off', 'aria-label': `${name}: ${which}`,
      value: limits[which] == null ? '' : +(limits[which] * scale).toPrecision(6), onchange: e => e.target.form.requestSubmit(),
    }), h('span', unit));
    return h('form.threshold', { name: metric, onsubmit: submitted(save) }, h('span', name),
      level ? pill(level === 'critical' ? 'failing' : 'degraded', format(alerts.values[metric])) : h('span.value', format(alerts.values[metric])),
      field('warning'), field('critical'));
  };
  const raised = Object.keys(alerts?.active ?? {}).length;
  return card('Alerts', raised > 0 && pill('degraded', `${raised} raised`),
    h('div.threshold.heading', h('span'), h('span.value', 'Now'), h('span', 'Warning'), h('span', 'Critical')), alerts && metrics.map(row));
}
