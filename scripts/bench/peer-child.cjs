// The child of the fork, tinypool and workerpool contenders.
const tasks = require('./tasks.cjs');

if (process.argv[2] === 'fork') {
  let answer;
  const askHost = (args) => new Promise((resolve) => ((answer = resolve), process.send({ ask: args })));
  tasks.callHost = async (times) => {
    let sum = 0;
    while (times-- > 0) sum = await askHost([sum, 1]);
    return sum;
  };
  process.on('message', ({ id, name, args, reply }) => {
    if (reply !== undefined) return answer(reply);
    const value = tasks[name](...args);
    if (value instanceof Promise) value.then((settled) => process.send({ id, value: settled }));
    else process.send({ id, value });
  });
} else if (process.argv[2] === 'workerpool') require('workerpool').worker(tasks);
else module.exports = ({ name, args }) => tasks[name](...args);
