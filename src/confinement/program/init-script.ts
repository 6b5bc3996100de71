// The first process of a confined program's tree. It confines and starts the program, adopts its orphans, passes signals
// on, and ends everything when the program ends or the host goes. It is Perl because Node can make none of these system
// calls and takes ten times as long to start. init.ts is the host's side.
import { MAY_TELL_OF_REFUSAL } from '../../common/program-setup.js';
import { INSPECTED, LAUNCHER_CALLS, numberOf, type Numbers } from '../syscalls.js';

export const CONTROL_FD = 3;
/** The program's standard error. Descriptor 2 is for the complaints of bubblewrap and of this script. */
export const STDERR_FD = 4;

const CALLS: Record<string, Numbers> = {
  ...LAUNCHER_CALLS,
  prctl: INSPECTED.prctl,
  sigprocmask: [14, 135],
  signalfd: [289, 74],
  setsid: [112, 157],
  getrusage: [98, 165],
};

/**
 * The job is a length and then `key=value` words, ended by null bytes. After it, each byte from the host is a signal to
 * pass on. The answers are lines: `ready`, `started`, `failed TEXT`, `note TEXT`, `exit STATUS CPU_MS PEAK_KB`.
 */
export const initScript = (): string => String.raw`
my %number = (${Object.entries(CALLS)
  .flatMap(([name, numbers]) => [`'${name}'`, numberOf(numbers)])
  .join()});
sub call { my ($name, @rest) = @_; my $result = syscall $number{$name}, @rest; $result < 0 ? die "$name: $!\n" : $result }
$0 = 'safe-interp:init';
open my $host, '+<&=${CONTROL_FD}' or die "init: $!\n";
open my $stderr, '>&=${STDERR_FD}' or die "init: $!\n";
sub report { syswrite $host, "@_\n" }
sub receive { my ($size, $bytes) = (@_, ''); sysread $host, $bytes, $size - length $bytes, length $bytes or exit while length $bytes < $size; $bytes }

# Signals arrive on a descriptor, so that none can end this process. The kernel kills this tree first if memory runs out.
call 'sigprocmask', 2, "\xff" x 8, 0, 8;
open my $signals, '<&=', call 'signalfd', -1, "\xff" x 8, 8, 0;
if (open my $score, '>', '/proc/self/oom_score_adj') { print $score 1000 }
# Adopt orphans, and keep the program out of this process's memory and descriptors.
call 'prctl', 36, 1, 0, 0, 0;
call 'prctl', 4, 0, 0, 0, 0;
report 'ready';
my %job;
/^(\w+)=(.*)/s and push @{$job{$1}}, $2 for split /\0/, receive unpack 'N', receive 4;
my %one = map { $_ => $job{$_}[0] } keys %job;

sub restrict {
  my ($handled, @rules) = @_;
  my $ruleset = call 'createRuleset', pack('H*', $handled), length($handled) / 2, 0;
  for (@rules) {
    my ($access, $path) = split / /, $_, 2;
    # O_PATH. A link that has taken a folder's place is not to be followed.
    sysopen my $place, $path, 010000000 or next;
    call 'addRule', $ruleset, 1, pack('Ql', $access, fileno $place), 0 if $path eq readlink '/proc/self/fd/' . fileno $place;
  }
  call 'restrictSelf', $ruleset, 0;
  open my $done, '<&=', $ruleset;
}
if ($one{filter}) { call 'prctl', 38, 1, 0, 0, 0; call 'capset', pack('L2', 0x20080522, 0), pack('x24') }
# In a pid namespace, or where Landlock scopes signals, kill(-1) reaches this tree and nothing else.
restrict $one{scope} if $one{scope};
my $reachesAll = $one{namespace} && $$ == 1 || $one{scope} && !kill(0, getppid) && $! == 1;

my ($errors, $errorsIn, $pending, $line, $notes) = (undef, $stderr, '', '', 0);
my $isShared = $one{watch} && join(' ', (stat STDOUT)[0, 1]) eq join ' ', (stat $stderr)[0, 1];
if ($one{watch} && !-t $stderr) { undef $errorsIn; pipe $errors, $errorsIn }
sub note { /${MAY_TELL_OF_REFUSAL.source}/ and $notes++ < 64 and report 'note', unpack 'H*', substr $_, 0, 1000 for split /\n/, shift }

sub start {
  my ($prepare, $file, @argv) = @_;
  pipe my $failure, my $failing;
  my $pid = fork // die "fork: $!\n";
  if (!$pid) {
    eval {
      close $_ for $host, $signals;
      call 'setsid';
      $prepare->();
      open STDERR, '>&', $errorsIn;
      close $stderr;
      chdir $one{cwd} or die "$one{cwd}: $!\n";
      restrict $one{handled}, @{$job{rule}} if $one{handled};
      my $filter = pack 'H*', $one{filter};
      call 'prctl', 22, 2, pack('S x6 P', length($filter) / 8, $filter), 0, 0 if $filter;
      call 'sigprocmask', 2, "\0" x 8, 0, 8;
      exec { $file } @argv or die "$file: $!\n";
    };
    syswrite $failing, $@;
    kill 9, $$;
    exit 1;
  }
  close $failing;
  die $_ if defined($_ = <$failure>);
  $pid;
}

my ($program, $status);
eval {
  %ENV = ();
  if ($job{relay}) {
    pipe my $ready, my $readyIn;
    start sub { open STDIN, '<', '/dev/null'; open STDOUT, '>&', $readyIn }, $one{relay}, @{$job{relay}};
    close $readyIn;
    <$ready> or die "the network relay did not start\n";
  }
  %ENV = map { split /=/, $_, 2 } @{$job{env}};
  $program = start sub { open STDOUT, '>&', $errorsIn if $errors && $isShared }, $one{file}, @{$job{argv}};
  report 'started';
} or report 'failed', unpack 'H*', $@;
close STDIN;
close STDOUT;
close $errorsIn if $errors;

sub readErrors {
  sysread $errors, $pending, 4096 or return undef $errors;
  ($line .= $pending) =~ s/^(.*)\n//s and note $1;
  $line = substr $line, -1000;
}
# If the reader has gone, the program is to find its pipe broken too.
sub writeErrors { my $size = syswrite $stderr, $pending; defined $size ? substr $pending, 0, $size, '' : $! == 11 or ($pending, $errors) = '' }
sub await {
  my ($read, $write) = ('', '');
  vec($read, fileno $_, 1) = 1 for @_, $errors && !length $pending ? $errors : ();
  vec($write, fileno $stderr, 1) = 1 if length $pending;
  select($read, $write, undef, undef) > 0 or return '';
  if (vec $write, fileno $stderr, 1) { writeErrors } elsif ($errors && vec $read, fileno $errors, 1) { readErrors }
  $read;
}
my $isAlone;
while ($program && !defined $status && !$isAlone) {
  my $read = await $host, $signals;
  if (vec $read, fileno $signals, 1) {
    sysread $signals, my $ignored, 4096;
    while ((my $pid = waitpid -1, 1) > 0) { $status = $? if $pid == $program }
  } elsif (vec $read, ${CONTROL_FD}, 1) {
    $isAlone = !sysread $host, my $signal, 1;
    $signal = ord $signal;
    # SIGCONT and SIGSTOP are for every process. The others go where a terminal would send them.
    kill $signal, $reachesAll && ($signal == 18 || $signal == 19) ? -1 : -$program if $signal;
  }
}

sub children {
  my $list;
  return split ' ', <$list> if open $list, '<', "/proc/$$/task/$$/children";
  opendir $list, '/proc';
  grep { my $stat; /^\d/ && open($stat, '<', "/proc/$_/stat") && <$stat> =~ /.*\) \S (\d+)/s && $1 == $$ } readdir $list;
}
do { kill 9, $reachesAll ? -1 : map { -$_, $_ } children; 1 while waitpid(-1, 1) > 0 } while wait > 0;

while (!$isAlone && ($errors || length $pending)) { $isAlone = !sysread $host, my $ignored, 64 if vec await($host), ${CONTROL_FD}, 1 }
note $line;
# O_NONBLOCK: the program may have put a pipe there.
if ($one{notes} && sysopen my $file, $one{notes}, 04000) { sysread $file, my $text, 65536; note $text }
my $usage = "\0" x 144;
syscall $number{getrusage}, -1, $usage;
my @usage = unpack 'q5', $usage;
report 'exit', $status // 9, int(($usage[0] + $usage[2]) * 1e3 + ($usage[1] + $usage[3]) / 1e3), $usage[4];
# The last report raised SIGPIPE, which is still pending.
$SIG{PIPE} = 'IGNORE';
exec @{$job{cleanUp}} if $isAlone && $job{cleanUp};
`;
