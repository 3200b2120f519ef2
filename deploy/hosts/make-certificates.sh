#!/bin/sh
# Usage: make-certificates.sh FOLDER NAME...
# Makes an authority in FOLDER, unless one is there, and FOLDER/NAME/ for each host or user.
set -eu
[ $# -ge 2 ] || { echo "Usage: $0 FOLDER NAME..." >&2; exit 2; }
umask 077
mkdir -p "$1"
cd "$1"
shift

certify() {
    openssl req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc \
        -addext subjectKeyIdentifier=hash "$@"
}

[ -e authority.key ] || certify -days 3650 -subj /CN=lcn-dist -keyout authority.key -out authority.pem \
    -addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign

for name; do
    mkdir -p "$name"
    cp authority.pem "$name/"
    # Workers call each other, so every certificate serves both ends of a connection.
    certify -days 365 -subj "/CN=$name" -keyout "$name/host.key" -out "$name/host.pem" \
        -CA authority.pem -CAkey authority.key -addext authorityKeyIdentifier=keyid \
        -addext basicConstraints=critical,CA:FALSE -addext extendedKeyUsage=serverAuth,clientAuth
done
