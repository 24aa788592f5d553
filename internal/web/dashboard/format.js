// Each formatter shows an unknown figure as a dash.
const known = format => value => (value == null ? '–' : format(value));

const digits = value => value.toLocaleString('en', value < 100 ? { maximumSignificantDigits: value < 10 ? 2 : 3 } : { maximumFractionDigits: 0 });

export const count = known(value => Math.round(value).toLocaleString('en'));
export const number = known(digits);
export const percent = known(share => `${digits(Math.round(share * 1000) / 10)}%`);
export const money = known(value => value.toLocaleString('en', { minimumFractionDigits: 2, maximumFractionDigits: 2 }));
export const millis = known(ms => (ms < 1000 ? `${digits(ms)} ms` : `${digits(ms / 1000)} s`));

// Bytes are in thousands, as carriers bill them.
export const bytes = known(value => {
  const units = ['B', 'kB', 'MB', 'GB', 'TB'];
  const power = Math.min(Math.max(Math.floor(Math.log10(value + 0.5) / 3), 0), units.length - 1);
  return `${digits(power ? value / 1000 ** power : Math.round(value))} ${units[power]}`;
});
export const rate = known(value => `${bytes(value)}/s`);

export const duration = known(seconds => {
  const s = Math.max(Math.round(seconds), 0);
  if (s < 120) return `${s} s`;
  if (s < 5400) return `${Math.round(s / 60)} min`;
  return s < 172800 ? `${digits(s / 3600)} h` : `${Math.round(s / 86400)} days`;
});

// ago measures by the daemon's clock, which may differ from the browser's.
export function ago(time, now) {
  if (!time || time.startsWith('0001')) return 'never';
  const seconds = (Date.parse(now) - Date.parse(time)) / 1000;
  return seconds < 2 ? 'just now' : `${duration(seconds)} ago`;
}

export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? '' : 's'}`;

export const shortName = name => name.replace(/^vessels\.(urn:mrn:(imo|signalk):)?/, '').replace(/^mmsi:/, 'MMSI ');

export function position({ latitude, longitude }) {
  const part = (degrees, signs) => {
    const hundredths = Math.round(Math.abs(degrees) * 6000);
    return `${Math.floor(hundredths / 6000)}°${((hundredths % 6000) / 100).toFixed(2).padStart(5, '0')}′${signs[+(degrees < 0)]}`;
  };
  return `${part(latitude, 'NS')} ${part(longitude, 'EW')}`;
}
