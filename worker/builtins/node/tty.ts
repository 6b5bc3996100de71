/** A guest's output is never a terminal. */
class WriteStream {
  readonly isTTY = false;

  getColorDepth(): number {
    return 1;
  }

  hasColors(): boolean {
    return false;
  }
}

export default { isatty: () => false, WriteStream };
