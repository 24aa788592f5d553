import * as actors from './actors.js';
import { h, patch } from './dom.js';
import * as f from './format.js';
import { submitted } from './parts.js';
import * as shore from './shore.js';
import { state, start, redraw, hasToken, logIn, logOut } from './store.js';
import * as vessel from './vessel.js';

// tabs lists the pages. An id has no underscore, so no connection can take the tree's address.
function tabs(status) {
  const tab = view => connection => ({ hash: `#${connection.id}`, title: connection.name, view, connection });
  return [...status.vessels.map(tab(vessel)), ...status.shores.map(tab(shore)), { hash: '#_actors', title: 'Actors', view: actors }];
}

const openTab = status => tabs(status).find(tab => tab.hash === location.hash) ?? tabs(status)[0];

function wants(status) {
  const { view, connection } = openTab(status);
  return view.wants(connection);
}

const login = () => h('form.card.login', { onsubmit: submitted(({ token }) => logIn(token)) },
  h('h1', 'Enter the token'),
  h('p.note', 'It is in the file or variable that ', h('code', 'http.token'), ' names.'),
  h('input', { name: 'username', value: 'edgelinkd', autocomplete: 'username', hidden: true }), // Password managers need one.
  h('input', { type: 'password', name: 'token', required: true, autocomplete: 'current-password', 'aria-label': 'Token' }),
  h('button', 'Log in'),
  hasToken() && h('p.wrong', { role: 'alert' }, 'That token is wrong.'));

const unreachable = () => h('div.banner', { role: 'alert' },
  h('b', state.unreachable.code ? `edgelinkd answers with an error: ${state.unreachable.message}.` : 'edgelinkd cannot be reached.'), ' ',
  state.status ? `What is shown is from ${f.duration((Date.now() - state.heardAt) / 1000)} ago.` : 'Is it running?', ' Trying again.');

function dismiss() {
  state.refusal = null;
  redraw();
}

function draw() {
  const { status } = state, open = status && openTab(status);
  document.title = ['edgelinkd', state.unreachable ? 'unreachable' : status?.health].filter(Boolean).join(' · ');
  patch(document.getElementById('app'), [
    h('header.top', h('span.brand', h('img', { src: 'icon.svg', alt: '' }), 'edgelinkd'),
      h('nav', { class: state.unreachable && 'stale' }, status && tabs(status).map(tab =>
        h('a', { href: tab.hash, class: tab.connection?.health, 'aria-current': tab.hash === open.hash && 'page' }, tab.connection && h('span.dot'), tab.title)))),
    state.unreachable && unreachable(),
    h('main', { key: open?.hash, class: state.unreachable && 'stale' }, state.locked ? login() : open?.view.page(open.connection)),
    status && h('footer', `edgelinkd ${status.version} · up ${f.duration(status.uptimeSeconds)}`, h('a', { href: 'api/v1/openapi.yaml' }, 'API'),
      hasToken() && h('button.logout', { onclick: logOut }, 'Log out')),
    state.refusal && h('div.toast', { role: 'alert' }, h('span', `Not changed: ${state.refusal}`), h('button', { onclick: dismiss }, 'Close')),
  ]);
}

start({ draw, wants });
