const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const precise = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** In full, for what a tenant may dispute. @param {number} n */
export const count = (n) => whole.format(n);

/** To three figures, for what changes by the second. @param {number} n */
export const amount = (n) => (n < 10_000 ? precise : compact).format(n);

/** @param {number} ratio */
export const percent = (ratio) => (ratio > 0 && ratio < 0.005 ? "<1%" : `${whole.format(100 * ratio)}%`);

/** @param {number} ms */
export const millis = (ms) => (ms < 1000 ? `${amount(ms)} ms` : `${amount(ms / 1000)} s`);

/** @param {string | number} time */
export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");

/** In the browser's zone, as 2027-01-31 09:00:00. @param {string} time */
export const moment = (time) => new Date(time).toLocaleString("sv");
