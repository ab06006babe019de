#!/bin/sh
# Install those of the named tools that are missing, or print the command that would.
set -eu

have() { command -v "$1" >/dev/null 2>&1; }

present() {
    case $1 in
        python) "${PYTHON:-python3}" -c 'import ensurepip, os, sys, sysconfig
sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' 2>/dev/null ;;
        java) java -version >/dev/null 2>&1 ;;
        lapack) [ -f "$(gfortran -print-file-name=liblapack.so)" ] &&
            [ -f "$(gfortran -print-file-name=libblas.so)" ] ;;
        mpi) have mpiexec && { have mpifort || have mpif90; } && echo "include 'mpif.h'
end" | "$(command -v mpifort || command -v mpif90)" -fsyntax-only -x f95 -ffree-form - 2>/dev/null ;;
        chromium) have chromium || have chromium-browser || have google-chrome ;;
        *) have "$1" ;;
    esac
}

package() {
    case $manager:$1 in
        apt-get:cc) echo build-essential ;;
        apt-get:python) echo python3-venv python3-dev ;;
        apt-get:java) echo default-jre-headless ;;
        apt-get:mpi) echo openmpi-bin libopenmpi-dev ;;
        apt-get:lapack) echo liblapack-dev libblas-dev ;;
        dnf:lapack | zypper:lapack) echo lapack-devel blas-devel ;;
        dnf:gfortran | zypper:gfortran) echo gcc-gfortran ;;
        dnf:python | zypper:python) echo python3-devel ;;
        dnf:java) echo java-latest-openjdk-headless ;;
        zypper:java) echo java-17-openjdk-headless ;;
        pacman:gfortran) echo gcc-fortran ;;
        pacman:java) echo jre-openjdk-headless ;;
        brew:gfortran | *:cc) echo gcc ;;
        brew:java) echo openjdk ;;
        dnf:mpi | zypper:mpi) echo openmpi-devel ;;
        *:mpi) echo openmpi ;;
        *) echo "$1" ;;
    esac
}

missing=
for tool in "$@"; do present "$tool" || missing="$missing $tool"; done
[ -n "$missing" ] || exit 0

for manager in apt-get dnf pacman zypper brew none; do have $manager && break; done
packages=$(for tool in $missing; do package "$tool"; done | xargs)
case $manager in
    apt-get) install="apt-get install -y --no-install-recommends $packages" ;;
    dnf | zypper) install="$manager install -y $packages" ;;
    pacman) install="pacman -S --needed --noconfirm $packages" ;;
    brew) exec brew install $packages ;;
    none) echo "Missing:$missing. Install with your package manager, then try again." >&2; exit 1 ;;
esac

if [ "$(id -u)" = 0 ]; then
    as_root=env
elif sudo -n true 2>/dev/null; then
    as_root="sudo -n env"
else
    echo "Missing:$missing. Run this, then try again:" >&2
    echo "    sudo $install" >&2
    exit 1
fi
echo "Installing $packages"
[ $manager != apt-get ] || $as_root apt-get update -qq
$as_root DEBIAN_FRONTEND=noninteractive $install >/dev/null
