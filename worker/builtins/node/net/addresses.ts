import type { Endpoint } from '../../../../src/wire/requests.js';
import { pure } from '../../native-calls.js';

export const isIP = (text: unknown): number => pure('net', 'isIP', String(text));
export const describe = (endpoint: Endpoint | undefined): object =>
  endpoint ? { ...endpoint, family: `IPv${isIP(endpoint.address)}` } : {};
