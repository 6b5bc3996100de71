import { TransformStream } from 'web-streams-polyfill';
import { TextDecoder, TextEncoder } from './text.js';

export * from 'web-streams-polyfill';

export class TextDecoderStream extends TransformStream<unknown, string> {
  constructor(...options: ConstructorParameters<typeof TextDecoder>) {
    const decoder = new TextDecoder(...options);
    const emit = (text: string, controller: { enqueue(text: string): void }): void =>
      void (text && controller.enqueue(text));
    super({
      transform: (chunk, controller) => emit(decoder.decode(chunk, { stream: true }), controller),
      flush: (controller) => emit(decoder.decode(), controller),
    });
  }
}

export class TextEncoderStream extends TransformStream<string, Uint8Array> {
  constructor() {
    // The first half of a surrogate pair waits for the next chunk.
    let held = '';
    super({
      transform(chunk, controller) {
        const text = held + chunk;
        held = /[\ud800-\udbff]$/.exec(text)?.[0] ?? '';
        if (text !== held) controller.enqueue(new TextEncoder().encode(text.slice(0, text.length - held.length)));
      },
      flush: (controller) => void (held && controller.enqueue(new TextEncoder().encode(held))),
    });
  }
}
