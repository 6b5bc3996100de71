// Lets the built-ins use classes and functions of the child's own Node, through its public API.
import process from 'node:process';
import { Tag, type ObjectOperations, type Packed } from '../../../../src/wire/outer-objects.js';
import { asNumber, asText } from '../../bytes.js';
import { Arguments, writeBack } from './arguments.js';
import { Catalog, type Entry } from './catalog.js';
import { cryptoTable } from './crypto.js';
import { histogramTable } from './histogram.js';
import { Results, type Realm } from './results.js';
import type { Services, Table } from './table.js';

const TABLES: Record<string, (services: Services) => Table> = { crypto: cryptoTable, histogram: histogramTable };

export function connect(realm: Realm, outer: Omit<Services, 'moveResult'>): ObjectOperations {
  const catalog = new Catalog();
  const results = new Results(realm, catalog);
  const services: Services = { ...outer, moveResult: (bytes) => results.move(bytes) };
  const opened = new Map<string, string>();
  const settled = new WeakMap<object, () => Packed>();
  // Node's deprecation warnings are meant for the guest.
  const warnings: unknown[][] = [];
  process.emitWarning = (...args: unknown[]) => void warnings.push(args.filter((part) => typeof part !== 'function'));

  function open(name: string): string {
    if (!Object.hasOwn(TABLES, asText(name))) throw new TypeError('not a table');
    if (!opened.has(name)) {
      const table = TABLES[name](services);
      table.needs?.forEach(open);
      opened.set(name, JSON.stringify(catalog.add(table)));
    }
    return opened.get(name)!;
  }

  function run(entry: Entry, self: Packed, packed: Packed[], copies: Arguments): Packed {
    const { originals } = copies;
    const target = entry.holder && copies.one(self);
    // Given an empty object, Node reports a wrong `this` in its own words.
    const isInstance = entry.holder && Object.prototype.isPrototypeOf.call(entry.holder, target as object);
    const args = copies.list(packed, entry.borrows);
    const value: unknown = Reflect.apply(entry.run, isInstance ? target : {}, args);
    if (entry.fills) writeBack(packed[0], args[0]);
    if (!(value instanceof Promise))
      return entry.isGetter ? results.kept(value, originals) : results.pack(value, originals);
    const handle = results.newHandle();
    value.then(
      (result) => settled.set(handle, () => results.pack(result, originals)),
      (error) => settled.set(handle, () => results.thrown(error, originals)),
    );
    return results.parcel([Tag.promise, handle]);
  }

  function withEffects(outcome: Packed, { callbacks, originals }: Arguments): Packed {
    if (warnings.length === 0 && callbacks.length === 0) return outcome;
    const calls = callbacks.flatMap(([callback, args]) => [callback, results.pack(args, originals)]);
    return results.parcel([Tag.effects, outcome, results.pack(warnings.splice(0), originals), ...calls]);
  }

  return {
    open,
    describe: (classId) => JSON.stringify(catalog.describe(asNumber(classId))),
    call(member, self, args) {
      const copies = new Arguments(results.instances);
      let outcome: Packed;
      if (warnings.length > 0) warnings.length = 0;
      try {
        outcome = run(catalog.entries[asNumber(member)], self, args, copies);
      } catch (error) {
        outcome = results.thrown(error, copies.originals);
      }
      return withEffects(outcome, copies);
    },
    poll(promise) {
      const outcome = settled.get(promise);
      return outcome && (results.parcel([withEffects(outcome(), new Arguments(results.instances))]) as [Packed]);
    },
  };
}
