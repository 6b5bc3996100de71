// What the supervisor tells a guest about its worker threads and the ports between them.

/** The supervisor's own news of a worker, for the thread that started it. */
export type ThreadNotice =
  | { type: 'online' }
  | { type: 'output'; stream: 'stdout' | 'stderr'; text: string; level?: string }
  | { type: 'exit'; exitCode: number; failure?: { code: string; message: string } };

/** One message, whose `bytes` the supervisor never looks into, or several notices. */
export interface Parcel {
  bytes?: Uint8Array;
  notices?: ThreadNotice[];
  /** The ports that came with it, which are now the receiver's. */
  ports: number[];
  /** The shared buffers in it, which the receiver may now name. */
  buffers?: [id: number, size: number][];
}

export interface Delivery {
  parcel?: Parcel;
  /** What remains. After `nothing`, `portsWait` names the port when that changes. */
  left: 'more' | 'nothing' | 'closed';
}

export interface StartedThread {
  threadId: number;
  /** The port on which its notices come. Closing it ends the worker. */
  notices: number;
}
