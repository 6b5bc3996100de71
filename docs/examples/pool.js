import { Supervisor } from 'safe-interp';

const supervisor = new Supervisor();
const pool = supervisor.pool({ module: 'marked', size: 2, limits: { timeMs: 5000 } });

const pages = await Promise.all(['*one*', '*two*'].map((text) => pool.call('parseInline', [text])));
console.log(pages.join(' ')); // <em>one</em> <em>two</em>

await pool.close();
await supervisor.close();
