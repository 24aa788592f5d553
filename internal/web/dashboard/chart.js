import { h } from './dom.js';
import * as f from './format.js';
import { mean, segments } from './parts.js';
import { state, choose, redraw } from './store.js';

const width = 600, height = 100;

// A chart shows what history there is, but no less than this many steps.
const leastSteps = 30;

// pointed is how far across the charts the pointer is, from 0 to 1.
let pointed = null;

// ceiling rounds up to a number whose half is round too.
function ceiling(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 3, 4, 6, 8, 10].find(step => step * power >= value * 0.999999);
}

// runs splits a line where its figure is unknown, so that no line is drawn across a gap.
function runs(points, figure) {
  const all = [[]];
  points.forEach((point, i) => (figure(point, i) == null ? all.push([]) : all.at(-1).push([point, figure(point, i)])));
  return all.filter(run => run.length);
}

// smooth averages a rate over five seconds, since single batches make a comb of it.
export function smooth(figure) {
  return (_, i) => {
    const { points, stepSeconds } = state.details.history;
    return mean(points.slice(Math.max(i + 1 - Math.ceil(5 / stepSeconds), 0), i + 1).map(figure));
  };
}

// chart draws lines, each {name, figure}. least is the lowest that its scale may end.
export function chart(title, format, least, lines) {
  const { points = [], stepSeconds = 1 } = state.details.history ?? {};
  const end = points.at(-1)?.number, seconds = Math.max(end - points[0]?.number || 0, leastSteps * stepSeconds);
  const across = point => 1 - (end - point.number) / seconds;
  const top = ceiling(Math.max(least, 1.05 * Math.max(...lines.flatMap(line => points.map(line.figure)))));
  const x = point => (across(point) * width).toFixed(1);
  const trace = run => run.map(([point, value], i) => `${i ? 'L' : 'M'}${x(point)} ${(height * (1 - value / top)).toFixed(1)}`).join('') + 'h0';

  const at = pointed == null ? points.length - 1 : points.findIndex(point => across(point) >= pointed);
  const aim = event => {
    const box = event.currentTarget.getBoundingClientRect();
    pointed = event.type === 'pointerleave' ? null : Math.min((event.clientX - box.left) / box.width, 1);
    redraw();
  };
  const drawn = lines.map(line => runs(points, line.figure));
  return h('figure.chart',
    h('figcaption', h('h3', title),
      lines.map((line, i) => h('span.legend', { class: `line${i % 4}` }, line.name, ' ', h('b', format(at < 0 ? null : line.figure(points[at], at)))))),
    h('div.plot', { onpointermove: aim, onpointerleave: aim },
      h('span.scale', h('span', format(top))), h('span.scale.half', h('span', format(top / 2))),
      !drawn.flat().length && h('span.blank', 'Not known'),
      h('svg', { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: 'none', role: 'img', 'aria-label': `${title} over time` },
        drawn.map((line, i) => [
          h('path.area', { class: `line${i % 4}`, d: line.map(run => `${trace(run)}V${height}H${x(run[0][0])}Z`).join('') }),
          h('path.line', { class: `line${i % 4}`, d: line.map(trace).join('') }),
        ]),
        pointed != null && at >= 0 && h('path.cursor', { d: `M${x(points[at])} 0V${height}` }))),
    h('div.axis', h('span', `${f.duration(seconds)} ago`), h('span', pointed != null && at >= 0 ? f.ago(points[at].at, state.status.now) : 'now')));
}

export function historyCard(...charts) {
  const pick = span => {
    state.span = span;
    delete state.details.history;
    choose({});
  };
  return h('section.card', h('header', h('h2', 'History'), segments('Span', { '5m': '5 min', '1h': '1 h', '24h': '24 h' }, state.span, pick)), h('div.charts', charts));
}
