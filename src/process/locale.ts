// The variables of a safe interpreter's `env` that bear on its process: the time zone and the locale.

type Variables = Record<string, string | undefined>;
type Warn = (message: string) => void;

/** ICU knows a name only in its proper case, though `Intl` takes any. */
const ZONE_NAME = /^[A-Z][\w+-]*(\/[A-Z][\w+-]*){0,2}$/;
/** POSIX's form for a zone with no summer time, such as `JST-9`. */
const FIXED_OFFSET = /^[A-Z]{3,6}[+-]?\d\d?$/;
const LOCALE = /^([a-z]{2,3}(?:[_-][A-Z][a-z]{3})?(?:[_-](?:[A-Z]{2}|\d{3}))?)(?:\.[\w-]{1,20})?(?:@\w{1,20})?$/;

function checkTimeZone({ TZ }: Variables, warn: Warn): void {
  const name = TZ?.replace(/^:/, '');
  if (!name || name === 'UTC' || FIXED_OFFSET.test(name) || (ZONE_NAME.test(name) && isZone(name))) return;
  warn(`env.TZ: ${JSON.stringify(TZ!.slice(0, 80))} is not a time zone; give a name such as "Asia/Tokyo" or "UTC"`);
}

function isZone(name: string): boolean {
  try {
    const { timeZone } = new Intl.DateTimeFormat('en', { timeZone: name }).resolvedOptions();
    return timeZone === name || timeZone.toLowerCase() !== name.toLowerCase();
  } catch {
    return false;
  }
}

/** What `LC_ALL` must be when the child starts, which is the only time that ICU looks. Undefined for the default. */
function localeOf(env: Variables, warn: Warn): string | undefined {
  const name = ['LC_ALL', 'LC_MESSAGES', 'LANG'].find((key) => env[key]);
  const value = name && env[name];
  if (!value || /^(C|POSIX)(\.[\w-]+)?$/.test(value)) return undefined;
  const locale = LOCALE.exec(value)?.[1].replaceAll('-', '_');
  if (locale === 'en_US') return undefined;
  if (locale && Intl.DateTimeFormat.supportedLocalesOf(locale.replaceAll('_', '-')).length > 0) return locale;
  warn(`env.${name}: ${JSON.stringify(value.slice(0, 80))} is not a locale; give one such as "de_DE.UTF-8" or "C"`);
  return undefined;
}

/** An unknown value is no error, as it is none for Node, and hosts pass their own variables on. */
export function readLocale(env: Variables): { locale: string | undefined; warnings: string[] } {
  const warnings: string[] = [];
  const warn: Warn = (message) => void warnings.push(message);
  checkTimeZone(env, warn);
  return { locale: localeOf(env, warn), warnings };
}
