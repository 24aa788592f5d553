// The page of a connection that sends.
import { chart, historyCard, smooth } from './chart.js';
import { h } from './dom.js';
import * as f from './format.js';
import { alertsCard, breakable, card, empty, facts, lately, meter, pager, pill, storeTile, submitted, tile, verdict } from './parts.js';
import { state, historyPath, order, query } from './store.js';

const pathsShown = 8;

export const wants = ({ id }) => ({
  history: historyPath(id),
  alerts: `connections/${id}/alerts`,
  budgets: `connections/${id}/budgets`,
  paths: `connections/${id}/paths?${query({ limit: pathsShown, offset: state.choices.offset })}`,
});

const tones = { up: 'ok', degraded: 'degraded', stalled: 'failing', down: 'failing', unknown: 'unknown' };

const linkTone = link => (link.problem ? 'failing' : tones[link.state]);

function linkWord(link) {
  if (link.problem) return 'cannot send';
  if (link.state !== 'unknown') return link.state;
  return link.spent ? 'budget spent' : { silent: 'asleep', standby: 'not probed' }[link.role] ?? 'unknown';
}

export function page(vessel) {
  const { input, sending, links } = vessel, { history } = state.details;
  const carrier = links.find(link => link.name === sending.activeLink) ?? links.find(link => link.lanes.length);
  const shown = carrier ?? links.find(link => link.role === 'silent') ?? links[0];
  const billed = links.reduce((sum, link) => sum + link.bytesOut + link.bytesIn, 0);
  const answering = carrier?.state === 'up' || carrier?.state === 'degraded';
  const eachLink = (figure, shape = plain => plain) =>
    links.map(({ name }) => ({ name, figure: shape(point => point.links?.find(link => link.name === name)?.[figure]) }));
  return [
    verdict(vessel, carrier ? `Data is going ashore over ${carrier.name}` : 'Waiting for the next burst',
      [f.shortName(sending.self), sending.protocol && `speaking ${sending.protocol}`].filter(Boolean).join(' · '), [
        [input.ready ? 'ok' : 'failing', 'Input', input.name === '-' ? 'standard input' : input.name],
        [sending.spool.problem ? 'failing' : 'ok', 'Spool', `${f.count(sending.unconfirmed)} unconfirmed`],
        [linkTone(shown), 'Link', `${shown.name}: ${linkWord(shown)}`],
        [sending.problem ? 'failing' : answering && sending.protocol ? 'ok' : 'unknown', 'Shore', sending.protocol === 'v1' ? 'never replies' : `${f.count(sending.confirmed)} confirmed`],
      ]),
    h('div.tiles',
      tile('Deltas a second', f.number(lately(history, point => point.deltas)), `${f.count(input.deltas)} read`),
      tile('On the air', f.rate(lately(history, point => point.bytesOut + point.bytesIn)),
        sending.rawBytes ? `${f.percent(billed / sending.rawBytes)} of the JSON's size` : 'as billed'),
      tile('Backlog', f.count(sending.backlog),
        !sending.backlog ? 'up to date' : vessel.drainSeconds == null ? 'deltas, not draining' : `deltas, gone in ${f.duration(vessel.drainSeconds)}`),
      storeTile('Spool', sending.spool)),
    h('div.links', links.map((link, i) => linkCard(vessel, link, i))),
    historyCard(
      chart('Rate', f.rate, 100, eachLink('bytes', smooth)),
      chart('Round trip', f.millis, 10, eachLink('rttMs')),
      chart('Loss', f.percent, 0.02, eachLink('loss')),
      chart('Backlog', f.count, 10, [{ name: 'deltas', figure: point => point.backlog }])),
    h('div.columns', pathsCard(), h('div.stack', intervalCard(vessel), alertsCard(vessel))),
  ];
}

function linkCard({ id, sending, links }, link, i) {
  const forced = sending.forcedLink === link.name, path = `connections/${id}/forced-link`;
  const budget = state.details.budgets?.find(each => each.link === link.name);
  return h('section.card.link', { class: `line${i % 4}` },
    h('header', h('h2', link.name), pill(linkTone(link), linkWord(link)), forced && pill('degraded', 'forced')),
    h('div.route', h('p.note', link.target, h('br'), [link.lanes.length ? link.lanes.join(', ') : 'idle', link.reason].filter(Boolean).join(' · ')),
      links.length > 1 && h('button.force', { onclick: () => (forced ? order('DELETE', path) : order('PUT', path, { link: link.name })) }, forced ? 'Release' : 'Prefer')),
    facts({ 'Round trip': f.millis(link.rttMs), Loss: f.percent(link.loss), Resent: f.count(link.retransmissions), Heard: f.ago(link.lastHeard, state.status.now) }),
    budget && h('div.spending', spending('Today', budget.day), spending('This month', budget.month)));
}

function spending(label, { bytes, budget, cost }) {
  return h('div', h('span.label', label),
    h('span', h('b', f.bytes(bytes)), budget != null && ` of ${f.bytes(budget)}`),
    budget != null && meter(bytes / budget),
    cost != null && h('span.note', `cost ${f.money(cost)}`));
}

function pathsCard() {
  const { paths } = state.details;
  if (!paths?.total) return card('Costliest paths', null, empty('Nothing has been sent yet.'));
  return card('Costliest paths', h('span.note', 'share of bytes · wait aboard'),
    h('ul.paths', paths.items.map(path => h('li',
      h('span.name', breakable(path.path || '(no path)')), h('b', f.percent(path.share)), h('span.note', f.millis(path.latencyMs?.p50)),
      meter(path.share / paths.items[0].share, '')))),
    pager(paths.total, pathsShown));
}

function intervalCard({ id, sending }) {
  const path = `connections/${id}/interval`, manual = sending.intervalMode === 'manual';
  return card('Batch interval', sending.intervalMode && pill(manual ? 'degraded' : 'unknown', sending.intervalMode),
    h('form.interval', { onsubmit: submitted(({ seconds }) => order('PUT', path, { intervalMs: seconds * 1000 })) },
      h('strong', f.millis(sending.intervalMs || null)),
      h('input', { type: 'number', name: 'seconds', min: 0.1, max: 60, step: 'any', required: true, placeholder: 'seconds', 'aria-label': 'Interval in seconds' }),
      h('button.set', 'Set'),
      h('button.automatic', { type: 'button', disabled: !manual, onclick: () => order('DELETE', path) }, 'Automatic')));
}
