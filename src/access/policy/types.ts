/** Single ports, and ranges with both ends included. */
export type Ports = (number | [number, number])[];

export interface FsRule {
  dir: string;
  access: 'read' | 'write' | 'readwrite';
  /** Makes its token `$p_NAME`, which is safe in a glob. Packages inside it are then named by their place in it. */
  name?: string;
  /** Default true. */
  subdirs?: boolean;
  /** Files can be created, but nothing that exists can be changed. */
  exclusive?: boolean;
  /** Default true. False closes every name that starts with a dot. */
  dotfiles?: boolean;
  /** Default 'inside': followed if they stay in this folder. */
  symlinks?: 'inside' | 'ignore' | 'refuse';
  /** Bytes that may be written over the interpreter's life. */
  maxBytes?: number;
  taint?: boolean;
}

export interface ConnectRule {
  /** A name, `*.name`, `*`, an address or a CIDR block. */
  host: string;
  /** Default: all. */
  ports?: Ports;
  taint?: boolean;
}

export interface ListenRule {
  ports: Ports;
  /** Default 127.0.0.1. */
  address?: string;
  /** The addresses and CIDR blocks that may connect. Default: all. */
  from?: string[];
}

export interface UnixRule {
  path: string;
  /** What the guest gives as the socket's path. */
  name: string;
}

export interface ExecRule {
  name: string;
  command: string;
  /** Must give `true` for the program to start. Default: any arguments. */
  args?: (args: string[]) => boolean;
  /** Runs it as `supervisor.exec` would, with the guest's own folders, network rules and limits. Default false. */
  confined?: boolean;
}

/** Everything is refused unless it is listed. */
export interface Policy {
  fs?: FsRule[];
  connect?: ConnectRule[];
  listen?: ListenRule[];
  unix?: UnixRule[];
  exec?: ExecRule[];
}
