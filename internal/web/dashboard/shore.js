// The page of a connection that receives.
import { chart, historyCard, smooth } from './chart.js';
import { h } from './dom.js';
import * as f from './format.js';
import { alertsCard, breakable, card, empty, facts, lately, pager, pill, search, segments, storeTile, tile, verdict } from './parts.js';
import { state, choose, historyPath, query } from './store.js';
import { track } from './track.js';

const vesselsShown = 10;

export function wants({ id }) {
  const { q, presence, sort, offset, opened } = state.choices;
  return {
    history: historyPath(id),
    alerts: `connections/${id}/alerts`,
    fleet: `connections/${id}/vessels?${query({ q, presence, sort, offset, limit: vesselsShown })}`,
    ...(opened && { opened: `connections/${id}/vessel?${query({ name: opened })}` }),
  };
}

export function page(shore) {
  const { receiving, outputs } = shore, { history } = state.details;
  const working = outputs.filter(output => output.ready).length;
  const grade = (good, all) => (good === 0 ? 'failing' : good < all ? 'degraded' : 'ok');
  return [
    verdict(shore, `Receiving from ${f.plural(shore.online, 'vessel')}`, `${f.plural(receiving.deltas, 'delta')} since the start`, [
      [shore.vessels ? grade(shore.online, shore.vessels) : 'unknown', 'Vessels', `${f.count(shore.online)} online`],
      [grade(receiving.listening.length, receiving.problem ? Infinity : 0), 'Listening', receiving.listening.join(', ') || 'nowhere'],
      [receiving.journal.problem ? 'failing' : 'ok', 'Journal', f.bytes(receiving.journal.bytes)],
      [grade(working, outputs.length), 'Outputs', `${working} of ${outputs.length} working`],
    ]),
    h('div.tiles',
      tile('Deltas a second', f.number(lately(history, point => point.deltas)), `${f.plural(receiving.repeats, 'repeat')} removed`),
      tile('On the air', f.rate(lately(history, point => point.bytesOut + point.bytesIn)), `${f.bytes(receiving.bytesIn + receiving.bytesOut)} in all`),
      tile('Packets refused', f.count(Object.values(receiving.refused).reduce((a, b) => a + b)),
        receiving.lastRefusal ? `last ${f.ago(receiving.lastRefusal.at, state.status.now)}: ${receiving.lastRefusal.reason}` : ''),
      storeTile('Journal', receiving.journal)),
    fleetCard(shore),
    historyCard(
      chart('Rate', f.rate, 100, [{ name: 'in', figure: smooth(point => point.bytesIn) }, { name: 'out', figure: smooth(point => point.bytesOut) }]),
      chart('Round trip', f.millis, 10, [{ name: 'median', figure: point => point.rttMs }]),
      chart('Loss', f.percent, 0.02, [{ name: 'all vessels and links', figure: point => point.loss }]),
      chart('Online', f.count, 2, [{ name: 'vessels', figure: point => point.online }])),
    h('div.columns', card('Outputs', null, outputs.map(outputRow)), alertsCard(shore, ['rtt', 'jitter', 'packetLoss'])),
  ];
}

const outputRow = output => h('div.output',
  h('p', h('span.name', breakable(output.name === '-' ? 'standard output' : output.name)), pill(output.ready ? 'ok' : 'failing', output.ready ? 'working' : 'stopped')),
  facts({ Written: f.count(output.deltas), 'Batches behind': f.count(output.behind), Superseded: f.count(output.skipped), Refused: f.count(output.refused) }));

function fleetCard(shore) {
  const { fleet } = state.details, { presence = 'all', sort = 'name' } = state.choices;
  return card('Vessels', null,
    shore.vessels > 1 && h('div.filters', search('Search by name or address'),
      segments('Show', { all: 'All', online: 'Online', offline: 'Offline' }, presence, value => choose({ presence: value, offset: 0 })),
      segments('Sort by', { name: 'Name', silence: 'Longest silent', bytes: 'Most bytes' }, sort, value => choose({ sort: value, offset: 0 }))),
    h('ul.fleet', fleet?.items.map(vessel => vesselRow(vessel, shore.vessels === 1))),
    fleet?.total === 0 && empty(shore.vessels ? 'No vessel matches.' : 'No vessel has been heard yet.'),
    fleet && pager(fleet.total, vesselsShown));
}

function vesselRow(vessel, alone) {
  const open = state.choices.opened === vessel.name, fix = vessel.track?.at(-1);
  if (alone && state.choices.opened === undefined) queueMicrotask(() => choose({ opened: vessel.name }));
  return h('li', { key: vessel.name },
    h('button.vessel', { 'aria-expanded': String(open), onclick: () => choose({ opened: open ? null : vessel.name }) },
      track(vessel.track, 56, 40),
      h('span', h('b.name', f.shortName(vessel.name)), h('span.note', fix ? f.position(fix) : 'no position')),
      h('span.note.wide', `${vessel.protocol} · ${f.bytes(vessel.bytesIn + vessel.bytesOut)}`),
      h('span.contact', pill(vessel.online ? 'ok' : 'failing', vessel.online ? 'online' : 'offline'), h('span.note', f.ago(vessel.lastContact, state.status.now)))),
    open && vesselDetail(state.details.opened?.name === vessel.name ? state.details.opened : vessel));
}

const vesselDetail = vessel => h('div.opened', track(vessel.track, 420, 220), facts({
  Context: breakable(vessel.self || '–'),
  Address: vessel.address || '–',
  Protocol: vessel.protocol || '–',
  Link: vessel.link ? ['its first', 'its second', 'its third'][vessel.link - 1] ?? `number ${vessel.link}` : '–',
  'Last position': f.ago(vessel.track?.at(-1)?.at, state.status.now),
  'Round trip': f.millis(vessel.rttMs ?? vessel.telemetry?.rtt),
  Deltas: f.count(vessel.deltas),
  Received: `${f.bytes(vessel.bytesIn)} for ${f.bytes(vessel.rawBytes)} of JSON`,
  'Packets missed at first': vessel.protocol === 'v1' ? '–' : f.count(vessel.gaps),
  Sessions: f.count(vessel.sessions),
}));
