// The buttons for the usual periods, in the site's time zone. A week begins on Monday.
import { midnight, seconds, wallTime } from "../lib/format.js";

/** Returns the start and end of a named period. The default is today.
 * @param {string} name @returns {[number, number]} */
export function namedPeriod(name) {
  const now = Date.now() / 1000;
  const today = new Date(seconds(wallTime(now).slice(0, 10)) * 1000);
  // Days are counted from today, so `monday` and the `first` of the month are zero or negative.
  const monday = -((today.getUTCDay() + 6) % 7);
  const first = 1 - today.getUTCDate();
  const lastMonthsDays = new Date(today.getTime() + (first - 1) * 86400_000).getUTCDate();
  const days = {
    yesterday: [-1, 0],
    seven_days: [-6, 1],
    last_week: [monday - 7, monday],
    this_month: [first, 1],
    last_month: [first - lastMonthsDays, first],
  }[name] ?? [0, 1];
  return [midnight(now, days[0]), midnight(now, days[1])];
}

/** @param {(start: number, end: number) => void} choose */
export function periodButtons(choose) {
  for (const button of document.querySelectorAll("button")) {
    const { period } = button.dataset;
    if (period) button.onclick = () => choose(...namedPeriod(period));
  }
}
