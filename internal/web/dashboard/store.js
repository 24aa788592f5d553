// The page's state, and its talk with the daemon.

const refreshEvery = 2000, patience = 8000;

export const state = {
  status: null,
  // details holds the replies for the page that is open, by name.
  details: {},
  // choices holds that page's searches, filters and offsets.
  choices: {},
  span: '5m',
  unreachable: null,
  heardAt: null,
  locked: false,
  refusal: null,
};

let app = null, timer = 0, latest = 0;

// start is given draw(), and wants(), which names the URLs that the open page needs.
export function start(parts) {
  app = parts;
  addEventListener('hashchange', () => {
    Object.assign(state, { details: {}, choices: {}, refusal: null });
    redraw();
    refresh();
  });
  document.addEventListener('visibilitychange', refresh);
  refresh();
}

export const redraw = () => app.draw();

export const hasToken = () => sessionStorage.getItem('token') !== null;

export function logIn(token) {
  // A header cannot hold just any text, but it can hold its UTF-8 bytes.
  sessionStorage.setItem('token', String.fromCharCode(...new TextEncoder().encode(token.trim())));
  refresh();
}

export function logOut() {
  sessionStorage.removeItem('token');
  refresh();
}

async function call(path, method = 'GET', body = undefined) {
  const headers = { 'Content-Type': 'application/json' };
  if (hasToken()) headers.Authorization = `Bearer ${sessionStorage.getItem('token')}`;
  const response = await fetch(`api/v1/${path}`, { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(patience) });
  const reply = await response.json();
  if (!response.ok) throw Object.assign(new Error(reply.error), { code: response.status });
  return reply;
}

// absent lets the rest of a page show when one thing on it has gone, as after a reload.
function absent(error) {
  if (error.code !== 404) throw error;
}

// Only new points of history are fetched, and added to those that the page has.
export const historyPath = id => `connections/${id}/history?${query({ span: state.span, after: state.details.history?.points.at(-1)?.number })}`;

function extend(history, earlier) {
  if (!history || !earlier || history.points[0]?.number <= earlier.points.at(-1)?.number) return;
  const points = [...earlier.points, ...history.points];
  history.points = points.filter(point => points.at(-1).number - point.number < history.spanSeconds);
}

async function refresh() {
  clearTimeout(timer);
  if (document.hidden && state.status) return; // The link to this page may be metered too.
  const turn = ++latest;
  let news;
  try {
    const status = await call('status');
    if (state.unreachable || status.uptimeSeconds < state.status?.uptimeSeconds) delete state.details.history; // It may be another run's.
    const earlier = state.details.history;
    const replies = Object.entries(app.wants(status)).map(async ([name, path]) => [name, await call(path).catch(absent)]);
    const details = Object.fromEntries(await Promise.all(replies));
    extend(details.history, earlier);
    news = { status, details, heardAt: Date.now(), unreachable: null, locked: false };
  } catch (error) {
    news = error.code === 401 ? { locked: true, status: null, details: {}, unreachable: null } : { unreachable: error };
  }
  if (turn !== latest) return;
  Object.assign(state, news);
  if (!state.locked) timer = setTimeout(refresh, refreshEvery);
  redraw();
}

export function choose(choices) {
  Object.assign(state.choices, choices);
  redraw();
  refresh();
}

// order sends a change, and shows the reason if it is refused.
export async function order(method, path, body) {
  state.refusal = await call(path, method, body).then(() => null, error => error.message);
  await refresh();
}

export const query = fields => new URLSearchParams(Object.entries(fields).filter(([, value]) => value));
