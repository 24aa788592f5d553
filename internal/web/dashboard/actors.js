// The page of the supervision tree.
import { h } from './dom.js';
import * as f from './format.js';
import { card, empty, pager, pill, search, segments } from './parts.js';
import { state, choose, query } from './store.js';

const actorsShown = 50;

export function wants() {
  const { q, show, offset } = state.choices;
  return { actors: `actors?${query({ q, show, offset, limit: actorsShown })}` };
}

export function page() {
  const { actors } = state.details;
  return card('Supervision tree', actors && pill(actors.restarts ? 'degraded' : 'ok', f.plural(actors.restarts, 'restart')),
    h('div.filters', search('Search actors'),
      segments('Show', { all: 'All', restarted: 'Restarted' }, state.choices.show ?? 'all', show => choose({ show, offset: 0 }))),
    h('ul.tree', actors?.items.flatMap(rows)),
    actors?.total === 0 && empty('No actor matches.'),
    actors && pager(actors.total, actorsShown));
}

// rows shows an actor, under any of its supervisors that a search or a page break has left out.
function rows(actor, i, all) {
  const above = all[i - 1]?.lineage ?? [], last = actor.lineage.length - 1;
  const shared = actor.lineage.findIndex((name, depth) => name !== above[depth]);
  return actor.lineage.map((name, depth) => depth >= shared && h('li', { class: depth < last && 'implied', style: `--depth:${depth}` },
    h('span.name', name),
    depth === last && [
      actor.restarts > 0 && pill('degraded', f.plural(actor.restarts, 'restart')),
      actor.lastPanic && h('code', actor.lastPanic),
      h('span.note', actor.mailbox ? `${f.count(actor.mailbox)} waiting` : 'idle'),
    ])).filter(Boolean);
}
