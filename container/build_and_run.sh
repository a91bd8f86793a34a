#!/usr/bin/env bash
# Builds the Dockerfile on a Debian base that is made here, so that no registry of images is needed,
# and runs the image's demonstration job twice. It needs root, buildah and mmdebstrap.
set -euo pipefail
cd "$(dirname "$0")/.."

for program in buildah mmdebstrap; do
  command -v "$program" >/dev/null || { echo "$program is missing: apt-get install $program" >&2; exit 2; }
done
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# These two work inside another container too, where mounts and namespaces are restricted.
export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs
buildah() { command buildah --root "$work/images" --runroot "$work/run" "$@"; }

mmdebstrap --quiet --variant=apt --include=python3-venv,python-is-python3,passwd,libstdc++6 \
  bookworm "$work/base.tar"
base=$(buildah from scratch)
buildah add --quiet "$base" "$work/base.tar" / >/dev/null
buildah config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$base"
buildah commit --quiet --rm "$base" localhost/base >/dev/null

# The machine's certificates let pip through a site's proxy.
buildah build --from localhost/base --pull-never --volume /etc/ssl/certs:/etc/ssl/certs:ro \
  --env PIP_CERT=/etc/ssl/certs/ca-certificates.crt --tag localhost/distsp .

job=$(buildah from localhost/distsp)
read -ra demonstration <<<"$(buildah inspect --format '{{range .OCIv1.Config.Cmd}}{{.}} {{end}}' "$job")"
# Read from the disk once, as any program's files are, so that the runs differ only by distsp.
find "$(buildah mount "$job")" -type f -exec cat {} + >/dev/null
buildah run "$job" -- true
mkdir --mode 1777 "$work/shm"
for run in first second; do
  TIMEFORMAT="the $run run took %R s"
  time buildah run --volume "$work/shm:/dev/shm" "$job" -- "${demonstration[@]}"
done
