"""A whole study, resuming whatever its folder holds."""

from pathlib import Path
from typing import Any

from xcforge.datasets.store import Store
from xcforge.workflows.campaign import STORE_NAME, Campaign
from xcforge.workflows.candidates import find_candidates, with_coefficients
from xcforge.workflows.cycles import evaluate, make_self_consistent
from xcforge.workflows.forms import Forms, make_forms
from xcforge.workflows.outputs import write_outputs
from xcforge.workflows.placement import cluster_config, output_folder, watched_runner
from xcforge.workflows.plan import Plan, make_plan
from xcforge.workflows.progress import Progress
from xcforge.workflows.screens import check_filters
from xcforge.workflows.study import load_study


def prepare(study: str | Path) -> tuple[Plan, list[Forms]]:
    """Read and check everything; compute nothing."""
    settings, source = load_study(study)
    all_forms = make_forms(settings, source)
    plan = make_plan(settings, source)
    check_filters(plan)
    return plan, all_forms


def run_study(
    study: str | Path,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    cluster: str | Path | None = None,
    keep_failed: bool = False,
    quiet: bool = True,
) -> dict[str, Any]:
    """Run a study file or a shipped study, and return what `xcforge run --json` prints.

    Reactions with a failed species are left out and listed: look at `failed` and `left_out` in the result.
    """
    config, folder = cluster_config(workers, cluster), output_folder(study, out)
    plan, all_forms = prepare(study)
    guess = plan.study.guess.functional()
    with (
        Store(folder / STORE_NAME) as store,
        Progress(folder, quiet) as progress,
        watched_runner(config, folder, progress) as runner,
    ):
        if store.dropped:
            progress.say(
                f"{store.dropped:,} damaged rows were removed from the store; those needed are computed again."
            )
        campaign = Campaign(store, runner, progress, keep_failed)
        energies = evaluate(campaign, plan, f"Single points, {guess.name}", plan.having("train", "test"), guess)
        candidates = find_candidates(plan, all_forms, energies, runner, progress, folder)
        selected = candidates.selected
        functional = with_coefficients(guess, selected.descriptor, selected.coefficients)
        final, assessed = None, [energies]
        if plan.study.self_consistency.max_cycles:
            final = make_self_consistent(campaign, plan, selected, functional)
            functional, assessed = final.history[-1], [final.energies]
        elif holdout := plan.having("holdout"):
            assessed.append(evaluate(campaign, plan, "Holdout set", holdout, functional))
        return write_outputs(folder, plan, campaign, energies, candidates, functional, assessed, final)
