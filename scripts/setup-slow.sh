# Sourced after setup.sh. Installs what only the slow tests need, as far as this machine allows:
# a test whose part is missing is skipped, and says so.

install_mvapich() {
    local home=$PWD/.venv/mpi/mvapich
    [ ! -x "$home/bin/mpiexec" ] || return 0
    command -v micromamba >/dev/null || { echo "No micromamba, so no MVAPICH" >&2; return 0; }
    echo "Installing MVAPICH into $home" >&2
    micromamba create --quiet --yes --prefix "$home" --channel conda-forge mvapich=4.1
}

# Debian 13 has Slurm 24.11. It comes from the mirror that this machine's own packages come from.
install_newer_slurm() {
    local root=$PWD/.venv/mpi/trixie mirror
    [ "$(id -u)" = 0 ] || { echo "Not root, so no second Slurm" >&2; return 0; }
    install_debian_packages debootstrap patchelf
    [ ! -e "$root/usr/include/slurm/spank.h" ] || return 0
    apt-get update -qq
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    echo "Unpacking Debian 13 into $root" >&2
    rm -rf --one-file-system "$root"
    debootstrap --variant=minbase --include=slurmctld,slurmd,slurm-client,libslurm-dev \
        trixie "$root" ${mirror:+"$mirror"} >/dev/null
}
