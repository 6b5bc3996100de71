const MAX_DELAY = 2 ** 31 - 1;

/** A delay that Node would take for 1 ms, such as Infinity, gives a timer that never fires. */
export function startTimer(ms: number, fire: () => void): NodeJS.Timeout {
  return ms > MAX_DELAY ? setInterval(() => {}, MAX_DELAY) : setTimeout(fire, ms);
}
