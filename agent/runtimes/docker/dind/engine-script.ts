/** Where the sidecar has the folder that it shares its socket through. */
export const SIDECAR_SOCKET_DIR = "/run/evenkeel";
export const SIDECAR_DATA_DIR = "/var/lib/docker";

/** Reserved for documentation, so never a real host. Nested containers' queries to it are redirected. */
const DNS_ADDRESS = "192.0.2.53";

/** Starts a nested engine in any image that has `sh` and `dockerd`. Its arguments go to `dockerd`. */
export const ENGINE_SCRIPT = String.raw`
set -e
PATH=$PATH:/usr/local/sbin:/usr/sbin:/sbin
command -v dockerd >/dev/null || { echo "this image has no dockerd" >&2; exit 127; }

# The smallest Debian images have no mount command, but every one has Perl. 4128 is MS_REMOUNT | MS_BIND.
make_writable() {
  if command -v mount >/dev/null; then mount -o remount,bind,rw "$1"; return; fi
  if command -v busybox >/dev/null; then busybox mount -o remount,bind,rw "$1"; return; fi
  case $(uname -m) in x86_64) call=165 ;; aarch64 | riscv64) call=40 ;; *) call=21 ;; esac
  perl -e 'syscall($ARGV[0] + 0, 0, $ARGV[1], 0, 4128, 0) == 0 or die "cannot remount $ARGV[1]: $!\n"' $call "$1"
}

# The cgroup namespace is private, so this reaches only the sidecar's own subtree, inside its limits.
while read -r _ point type _; do
  case $type in cgroup | cgroup2) make_writable "$point" ;; esac
done </proc/mounts

# In cgroup v2, a group that hands controllers down may hold no processes itself.
if [ -f /sys/fs/cgroup/cgroup.controllers ]; then
  mkdir -p /sys/fs/cgroup/engine
  for pid in $(cat /sys/fs/cgroup/cgroup.procs); do
    echo "$pid" 2>/dev/null >/sys/fs/cgroup/engine/cgroup.procs || true
  done
  for controller in $(cat /sys/fs/cgroup/cgroup.controllers); do
    echo "+$controller" >/sys/fs/cgroup/cgroup.subtree_control
  done
fi

# A kernel may have only the older kind of packet filter.
if ! iptables -t nat -nL >/dev/null 2>&1 && legacy=$(command -v iptables-legacy); then
  mkdir -p /run/legacy
  ln -sf "$legacy" /run/legacy/iptables
  PATH=/run/legacy:$PATH
fi

# Services' names are known only to the outer engine's resolver. It listens on loopback, at a port of its choosing,
# where nested containers could not reach it.
for protocol in udp tcp; do
  while read -r _ local _; do
    case $local in 0B00007F:*)
      echo 1 >/proc/sys/net/ipv4/conf/all/route_localnet
      iptables -t nat -A PREROUTING -d ${DNS_ADDRESS} -p $protocol --dport 53 \
        -j DNAT --to-destination "127.0.0.11:$((0x${"$"}{local#*:}))"
      # Any option displaces the inherited "ndots:0", with which a nested resolver passes on no name without a dot.
      dns="--dns=${DNS_ADDRESS} --dns-opt=attempts:2"
    esac
  done </proc/net/$protocol
done

# The build may run as any user. On the host, the task's directory keeps others out.
# The engine gives its socket the mode 660 some time after making it, which would undo an earlier change.
socket=${SIDECAR_SOCKET_DIR}/docker.sock
(until [ "$(stat -c %a $socket 2>/dev/null)" = 660 ]; do sleep 0.05; done; chmod 666 $socket) &
mkdir -p /var/run
ln -sf $socket /var/run/docker.sock

# dockerd refuses a flag that its configuration file also sets. What the image's maker has chosen wins.
config=$(cat /etc/docker/daemon.json 2>/dev/null || true)
set -- "$@" $dns
for flag; do
  shift
  name=${"$"}{flag#--}
  name=${"$"}{name%%=*}
  case $config in *\"${"$"}{name%y}*) ;; *) set -- "$@" "$flag" ;; esac
done

exec dockerd --host=unix://$socket --data-root=${SIDECAR_DATA_DIR} "$@"
`;
