const MAX_DELAY = 2 ** 31 - 1;

/** Like setTimeout, but a delay too long for it, such as Infinity, never fires. Node would fire that after 1 ms. */
export function startTimer(ms: number, fire: () => void): NodeJS.Timeout {
  return ms > MAX_DELAY ? setInterval(() => {}, MAX_DELAY) : setTimeout(fire, ms);
}
