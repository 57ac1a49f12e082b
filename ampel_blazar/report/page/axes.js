// Times and numbers as text, and round places for ticks.

const MJD_OF_1970 = 40587;
const MS_PER_DAY = 864e5;
const TICK_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 7200, 20160];
const TICK_MONTHS = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200];

const toDate = (mjd) => new Date(Math.round((mjd - MJD_OF_1970) * MS_PER_DAY));
const toMjd = (milliseconds) => milliseconds / MS_PER_DAY + MJD_OF_1970;
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

function timeText(mjd) {
  return toDate(mjd).toISOString().slice(0, 16).replace("T", " ");
}

function numberText(value, digits) {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  const text = size && (size < 1e-3 || size >= 1e6) ? rounded.toExponential() : String(rounded);
  return text.replace("-", "−").replace("+", "");
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, index) => (first + index) * step);
}

function valueTicks(low, high, leastStep) {
  const rough = Math.max((high - low) / 4.5, leastStep);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((factor) => factor * decade).find((step) => step >= rough);
  return multiples(step, low, high);
}

/** At most about `count` ticks, each as [mjd, label]. */
function timeTicks(start, stop, count) {
  const days = (stop - start) / count;
  const minutes = TICK_MINUTES.find((minutes) => minutes >= 1440 * days);
  if (minutes) {
    return multiples(minutes / 1440, start, stop).map((mjd) => {
      const [date, time] = timeText(mjd).split(" ");
      return [mjd, time === "00:00" ? date : time];
    });
  }
  const months = TICK_MONTHS.find((months) => 30.4 * months >= days) ?? TICK_MONTHS.at(-1);
  const monthOf = (date) => 12 * date.getUTCFullYear() + date.getUTCMonth();
  return multiples(months, monthOf(toDate(start)) + 1, monthOf(toDate(stop))).map((month) => {
    const mjd = toMjd(Date.UTC(Math.floor(month / 12), month % 12));
    return [mjd, timeText(mjd).slice(0, months < 12 ? 7 : 4)];
  });
}
