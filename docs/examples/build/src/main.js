import { greeting } from './text.json';

console.log(greeting);
