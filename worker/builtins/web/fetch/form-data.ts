import { Blob, File } from 'node:buffer';

type Field = [name: string, value: string | File];

function fieldOf(name: string, value: unknown, filename?: string): Field {
  if (!(value instanceof Blob)) return [String(name), String(value)];
  return [
    String(name),
    new File([value], filename ?? (value instanceof File ? value.name : 'blob'), { type: value.type }),
  ];
}

export class FormData {
  #fields: Field[] = [];

  append(name: string, value: unknown, filename?: string): void {
    this.#fields.push(fieldOf(name, value, filename));
  }

  set(name: string, value: unknown, filename?: string): void {
    const index = this.#fields.findIndex(([key]) => key === name);
    this.delete(name);
    this.#fields.splice(index < 0 ? Infinity : index, 0, fieldOf(name, value, filename));
  }

  delete(name: string): void {
    this.#fields = this.#fields.filter(([key]) => key !== name);
  }

  getAll(name: string): Field[1][] {
    return this.#fields.filter(([key]) => key === name).map(([, value]) => value);
  }

  get(name: string): Field[1] | null {
    return this.getAll(name)[0] ?? null;
  }

  has(name: string): boolean {
    return this.get(name) !== null;
  }

  entries(): IterableIterator<Field> {
    return this.#fields.values();
  }

  [Symbol.iterator](): IterableIterator<Field> {
    return this.entries();
  }

  get [Symbol.toStringTag](): string {
    return 'FormData';
  }
}

export function toMultipart(form: FormData, boundary: string): Blob {
  const quoted = (text: string): string => `"${text.replace(/["\r\n]/g, encodeURIComponent)}"`;
  const parts = [...form].flatMap(([name, value]) => {
    const file =
      typeof value === 'string'
        ? ''
        : `; filename=${quoted(value.name)}\r\nContent-Type: ${value.type || 'application/octet-stream'}`;
    return [`--${boundary}\r\nContent-Disposition: form-data; name=${quoted(name)}${file}\r\n\r\n`, value, '\r\n'];
  });
  return new Blob([...parts, `--${boundary}--\r\n`], { type: `multipart/form-data; boundary=${boundary}` });
}
