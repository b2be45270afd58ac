#!/bin/sh
# Installs or upgrades Stillwell as a systemd service. Running it again is safe: it never replaces a site,
# a secret or a history, and it starts, stops and restarts nothing.
set -eu
umask 022

usage() {
    cat <<'END'
Usage: install.sh [OPTION]...

  --site NAME       set up /etc/stillwell/NAME, from one of these if it has no site.toml yet:
    --from FOLDER     your own site's folder
    --example NAME    a bundled site, such as four-stations
  --extras LIST     optional parts, such as mqtt,metrics or bench
  --package PATH    a wheel or a checkout to install; by default, the checkout that holds this script
  --skip-package    leave /opt/stillwell as it is
  --root FOLDER     install into this folder, as for an image, and leave the running system alone
  --uninstall       remove the program and the units; keep sites, histories and the user
END
}

refuse() {
    echo "install.sh: $1" >&2
    exit "${2:-2}"
}

here=$(cd "$(dirname "$0")" && pwd)
package=$(dirname "$here")
root="" site="" from="" example="" extras="" skip_package="" uninstall=""
units="stillwell@.service stillwell-sim@.service"

while [ $# -gt 0 ]; do
    case $1 in
        --site | --from | --example | --extras | --package | --root)
            [ -n "${2:-}" ] || refuse "$1 needs a value"
            case $1 in
                --site) site=$2 ;;
                --from) from=$2 ;;
                --example) example=$2 ;;
                --extras) extras="[$2]" ;;
                --package) package=$(realpath -m "$2") ;;
                --root) root=$(realpath -m "$2") ;;
            esac
            shift
            ;;
        --skip-package) skip_package=yes ;;
        --uninstall) uninstall=yes ;;
        -h | --help) usage && exit ;;
        *) refuse "$1 is not an option; see --help" ;;
    esac
    shift
done

root=${root%/}
program=$root/opt/stillwell
folder=$root/etc/stillwell/$site

check_options() {
    [ -n "$root" ] || [ "$(id -u)" = 0 ] || refuse "run it with sudo"
    # The name becomes part of a unit's name and of a path.
    case $site in [!A-Za-z0-9]* | *[!A-Za-z0-9_-]*) refuse "--site: use letters, digits, hyphens and underscores" ;; esac
    [ -z "$from" ] || [ -z "$example" ] || refuse "give --from or --example, not both"
    [ -n "$site" ] || [ -z "$from$example" ] || refuse "--from and --example need --site NAME"
    [ -z "$from" ] || [ -f "$from/site.toml" ] || refuse "$from has no site.toml"
    [ -z "$site" ] || [ -n "$from$example" ] || [ -f "$folder/site.toml" ] ||
        refuse "$folder has no site.toml; give --from FOLDER or --example NAME"
    command -v systemd-sysusers >/dev/null || refuse "systemd-sysusers is missing; systemd 251 or later is needed" 1
}

install_package() {
    [ -e "$package" ] || refuse "$package does not exist"
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || refuse "Python 3.11 or later is needed" 1
    [ -x "$program/bin/pip" ] || python3 -m venv "$program" ||
        refuse "no virtual environment could be made; try: apt install python3-venv" 1
    set -- install --quiet --disable-pip-version-check
    [ ! -f "$package/constraints.txt" ] || set -- "$@" --constraint "$package/constraints.txt"
    "$program/bin/pip" "$@" "$package$extras"
    # pip would keep the older files of a wheel whose version is unchanged.
    [ -d "$package" ] || "$program/bin/pip" "$@" --force-reinstall --no-deps "$package"
}

install_system_files() {
    install -d "$root/etc/stillwell" "$root/etc/systemd/system" "$root/etc/sysusers.d" "$root/usr/local/bin"
    install -m 644 "$here/stillwell.sysusers" "$root/etc/sysusers.d/stillwell.conf"
    systemd-sysusers ${root:+"--root=$root"} stillwell.conf
    for unit in $units; do
        install -m 644 "$here/$unit" "$root/etc/systemd/system/$unit"
    done
    ln -sfn /opt/stillwell/bin/stillwell "$root/usr/local/bin/stillwell"
}

install_site() {
    if [ -f "$folder/site.toml" ]; then
        echo "Keeping the site in $folder."
    elif [ -n "$from" ]; then
        mkdir -p "$folder"
        cp -RL "$from/." "$folder"
    else
        "$program/bin/stillwell" init "$folder" --example "$example" >/dev/null
    fi
    [ -f "$folder/service.env" ] || install -m 640 "$here/service.env" "$folder/service.env"
    mkdir -p "$folder/secrets"
    if [ "$(id -u)" = 0 ]; then
        chgrp -hR "$(awk -F: '$1 == "stillwell" { print $3 }' "$root/etc/group")" "$folder"
    fi
    chmod -R g+rX,o= "$folder"
    chmod -R go= "$folder/secrets"
    # The group may add feeds, and the sticky bit keeps it from replacing the site's own files.
    chmod 1770 "$folder"
}

reload_units() {
    [ -n "$root" ] || [ ! -d /run/systemd/system ] || systemctl daemon-reload
}

running_units() {
    [ -n "$root" ] || [ ! -d /run/systemd/system ] ||
        systemctl list-units --plain --no-legend --state=active,activating 'stillwell@*' 'stillwell-sim@*' |
        cut -d ' ' -f 1 | xargs
}

remove() {
    running=$(running_units)
    [ -z "$running" ] || refuse "still running; first: systemctl disable --now $running" 1
    for unit in $units; do
        rm -f "$root/etc/systemd/system/$unit" "$root/etc/systemd/system/"*.wants/"${unit%.service}"*.service
    done
    rm -rf "$program" "$root/usr/local/bin/stillwell" "$root/etc/sysusers.d/stillwell.conf"
    reload_units
    echo "Removed. Sites stay in $root/etc/stillwell, and histories in $root/var/lib/stillwell."
}

check_options
if [ -n "$uninstall" ]; then
    remove
    exit
fi
[ -n "$skip_package" ] || install_package
install_system_files
[ -z "$site" ] || install_site
reload_units

running=$(running_units)
echo "Installed."
[ -z "$running" ] || echo "To take up this version: sudo systemctl restart $running"
[ -z "$site" ] || cat <<END
Check the site:    sudo stillwell check /etc/stillwell/$site --live
Start it:          sudo systemctl enable --now stillwell@$site
Its mode is set in /etc/stillwell/$site/service.env.
END
