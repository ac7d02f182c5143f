"""Single points against stock PySCF: CPU time on one core, and reaction energies.

All three ways use wB97M-V, the (99,590) grid with SG-1 for VV10, and an energy converged to 1e-9 hartree.
About 20 core-minutes. With --memory, it measures the peak memory of the benzene dimer instead.
"""

import resource
import sys
import time
from functools import partial
from pathlib import Path

from xcforge.cluster import ClusterConfig, Runner
from xcforge.cluster.sandbox import task_memory_mb
from xcforge.datasets import Species, load_database
from xcforge.datasets.units import KCAL_PER_HARTREE
from xcforge.functional import Functional, Level, load_functional, single_point

XC = "wB97M-V"
WAYS = ("stock", "stock with density fitting", "xcforge")
REACTIONS = {
    "def2-TZVPPD": "G2-1_H2O G2-1_NH3 G2-1_CO G2-1_HCl G2-1_O2 DBH24_11f S22_Water_dimer RG6_ArAr_3.8",
    "def2-QZVPPD": "G2-1_H2O G2-1_HF G2-1_N2 G2-1_OH G2-2_H2 RG6_NeNe_3.1",
}


def timed(species: Species, basis: str, way: str) -> tuple[float, float]:
    """The energy and the CPU seconds."""
    from pyscf import dft

    # Loads libraries and compiled kernels, which a worker does once for thousands of single points.
    single_point(Species.from_angstrom("H", "H", [0, 0, 0], 0, 2), load_functional(XC), Level("def2-SVP", (20, 50)))
    started = time.process_time()
    if way == "xcforge":
        record = single_point(species, load_functional(XC), Level(basis))
        energy, converged = record.energy, record.status == "converged"
    else:
        mol = Level(basis).molecule(species)
        mol.basis = basis  # so that PySCF chooses its usual fitting basis
        mf = (dft.UKS if mol.spin else dft.RKS)(mol, xc=XC)
        mf.grids.atom_grid, mf.nlcgrids = (99, 590), dft.gen_grid.sg1_grids(mol)
        mf = mf if way == "stock" else mf.density_fit()
        energy, converged = mf.kernel(), mf.converged
    if not converged:
        print(f"{way} did not converge for {species.name}", file=sys.stderr)
        energy = float("nan")
    return energy, time.process_time() - started


def compare(runner: Runner) -> None:
    database = load_database("starter")
    reactions = [
        (basis, r) for basis, names in REACTIONS.items() for r in database.reactions if r.name in names.split()
    ]
    needed = {(basis, name) for basis, reaction in reactions for name in reaction.species}
    order = sorted(needed, key=lambda job: -Level(job[0]).basis_size(database.species[job[1]]))
    tasks = [(f"{way}-{b}-{name}", partial(timed, database.species[name], b, way)) for b, name in order for way in WAYS]
    results = dict(runner(tasks))

    print(f"{'CPU seconds':42}", *(f"{way:>27}" for way in WAYS))
    for basis, name in order:
        print(f"{basis} {name:30}", *(f"{results[f'{way}-{basis}-{name}'][1]:27.1f}" for way in WAYS))
    for bases in (*([basis] for basis in REACTIONS), list(REACTIONS)):
        totals = [sum(results[f"{way}-{b}-{name}"][1] for b, name in order if b in bases) for way in WAYS]
        print(f"{' and '.join(bases):42}", *(f"{total:15.0f} ({totals[0] / total:4.1f} times)" for total in totals))
    print("\nReaction energies less those of stock PySCF, in kcal/mol")
    for basis, reaction in reactions:
        stock, *others = (sum(n * results[f"{way}-{basis}-{name}"][0] for n, name in reaction.parts) for way in WAYS)
        print(f"{basis} {reaction.name:58}", *(f"{(energy - stock) * KCAL_PER_HARTREE:27.4f}" for energy in others))


def benzene_dimer() -> str:
    dimer = load_database("starter").species["S22_Benzene_dimer_parallel_displaced"]
    guess = Functional.lsda(0.15, 0.3, (6, 0.01))
    record = single_point(dimer, guess, Level("def2-TZVPPD"), memory_mb=task_memory_mb())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return (
        f"{record.status} in {record.cycles} cycles and {record.cpu_seconds:.0f} s; peak memory {peak:.2f} GB of 4 GB"
    )


if __name__ == "__main__":
    config = ClusterConfig(scheduler="local", max_jobs=ClusterConfig.local().max_workers, memory="4 GB")
    if "--memory" in sys.argv:
        with Runner(config, Path()) as runner:
            print(dict(runner([("benzene dimer", benzene_dimer)])))
    else:
        with Runner(config.model_copy(update={"memory": "8 GB"}), Path()) as runner:
            compare(runner)
