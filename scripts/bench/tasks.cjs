// The guest's work. Each function stands alone, so that its text can be given to any engine.
exports.add = (a, b) => a + b;
exports.echo = (value) => value;

exports.compute = () => {
  const sieve = new Uint8Array(3e6);
  let primes = 0;
  for (let n = 2; n < sieve.length; n++) {
    if (sieve[n]) continue;
    primes++;
    for (let multiple = 2 * n; multiple < sieve.length; multiple += n) sieve[multiple] = 1;
  }
  let sum = 0;
  for (let n = 0; n < 3e6; n++) sum += Math.floor(Math.sqrt(n));
  const words = new Map();
  for (let n = 0; n < 3e5; n++) words.set(`w${n % 5000}`, { n, half: n / 2 });
  return primes + sum + JSON.parse(JSON.stringify([...words])).length;
};
