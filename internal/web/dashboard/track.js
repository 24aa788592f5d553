import { h } from './dom.js';
import * as f from './format.js';

// A track is not magnified beyond this many nautical miles across, or a moored boat would seem to wander.
const leastMiles = 0.05;

// miles lays fixes out east and south of the first, the short way round the date line.
function miles(fixes) {
  const stretch = Math.cos((fixes.at(-1).latitude * Math.PI) / 180);
  let east = 0;
  return fixes.map((fix, i) => {
    if (i) east += ((fix.longitude - fixes[i - 1].longitude + 540) % 360) - 180;
    return [east * 60 * stretch, (fixes[0].latitude - fix.latitude) * 60];
  });
}

// track draws fixes north up, with a scale if there is room.
export function track(fixes, width, height) {
  const frame = { viewBox: `0 0 ${width} ${height}`, role: 'img', 'aria-label': fixes?.length ? 'Track' : 'No position' };
  if (!fixes?.length) return h('svg.track', frame);
  const points = miles(fixes), large = width > 100, margin = large ? 28 : 7;
  const [[west, east], [north, south]] = [0, 1].map(axis => [Math.min, Math.max].map(most => most(...points.map(point => point[axis]))));
  const zoom = Math.min((width - 2 * margin) / Math.max(east - west, leastMiles), (height - 2 * margin) / Math.max(south - north, leastMiles));
  const placed = points.map(([x, y]) => [width / 2 + (x - (west + east) / 2) * zoom, height / 2 + (y - (north + south) / 2) * zoom].map(n => n.toFixed(1)));
  const bar = 10 ** Math.floor(Math.log10(width / 3 / zoom));
  return h('svg.track', frame,
    h('path.wake', { d: `M${placed.join('L')}` }),
    h('circle', { cx: placed.at(-1)[0], cy: placed.at(-1)[1], r: large ? 5 : 3 }),
    large && [h('path.bar', { d: `M12 ${height - 14}v4h${bar * zoom}v-4` }), h('text', { x: 18 + bar * zoom, y: height - 9 }, `${f.number(bar)} NM`)]);
}
