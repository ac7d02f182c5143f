"""The stages of a design, gathered into its result."""

from xcforge.workflows.design.active_bounds import describe_constraints
from xcforge.workflows.design.bootstrap import largest_errors
from xcforge.workflows.design.choice import Choice
from xcforge.workflows.design.comparison import Comparison
from xcforge.workflows.design.cycles import FinalFunctional
from xcforge.workflows.design.descriptors import class_name
from xcforge.workflows.design.error_ratio import holdout_ratio
from xcforge.workflows.design.forms import make_forms
from xcforge.workflows.design.guesses import guess_row, with_guess_described
from xcforge.workflows.design.holdout import Holdout, holdout_errors, of_holdout_set
from xcforge.workflows.design.landscape import landscape_of
from xcforge.workflows.design.scan import Scanned
from xcforge.workflows.execution import Campaign
from xcforge.workflows.reports import (
    common_fields,
    describe_conditions,
    describe_curves,
    describe_datasets,
    scores_of,
    statistics_by_dataset,
)
from xcforge.workflows.results import ClassRow, DatasetErrors, DesignResult, Firmness, SelectedFit


def summarise(
    campaign: Campaign,
    scanned: Scanned,
    choices: list[Choice],
    best: Choice,
    final: FinalFunctional,
    holdout: Holdout,
    compared: Comparison,
    firmness: Firmness | None,
) -> DesignResult:
    """All that the report shows, from what each stage returned. `best` is the one of `choices` that was kept."""
    study = best.plan.study
    classes = [_class_row(choice) for choice in choices]
    best_class = classes[choices.index(best)]
    designed = {final.functional.name: final.functional}
    guesses = {guess.name: guess for guess in best.guesses}
    plan = compared.plan.warned([*best.model.warnings, *final.model.warnings])
    common = common_fields(DesignResult, campaign, [plan], {**designed, **guesses, **compared.existing})
    common["what_ran"] = with_guess_described(common["what_ran"], study)
    own_errors = final.model.errors_by_point(final.coefficients) | holdout.errors
    errors = {final.functional.name: own_errors, **compared.errors}
    held_out = {name: of_holdout_set(own) for name, own in errors.items()}
    ratios = {name: holdout_ratio(own_errors, other, plan.data.database) for name, other in compared.errors.items()}
    rivals = [row.model_copy(update={"holdout_ratio": ratios[row.name]}) for row in compared.functionals]
    return DesignResult(
        **common,
        fits=sum(choice.fits for choice in choices),
        selected=_selected_fit(best, final, holdout),
        min_gain=study.selection.min_gain,
        guesses=[guess_row(guess) for guess in best.guesses],
        semilocal=study.guess.semilocal,
        best=best_class.best,
        landscape=best_class.landscape,
        classes=classes if study.classes else [],
        scan=scanned.rows,
        searches=best.candidates.searches,
        freezing=best.candidates.freezing,
        first_search=best.first_search,
        smoothing=best.smoothing,
        cycles=final.cycles,
        firmness=firmness,
        largest_errors=largest_errors(final.model, final.coefficients),
        compared_forms=compared.forms,
        compared_functionals=rivals,
        gscdb137=scores_of(plan.data.database, errors),
        gscdb137_holdout=scores_of(plan.data.database, held_out),
        conditions=describe_conditions(designed),
        datasets=_dataset_errors(best, final, holdout),
        constraints=describe_constraints(best, final),
        cross_validation=best.candidates.cross_validation,
        weighted_unit="standard errors" if study.weights.standard_errors else "kcal/mol",
        energy_curves=describe_curves(list(own_errors), {final.functional.name: own_errors}),
    )


def _class_row(choice: Choice) -> ClassRow:
    study = choice.plan.study
    return ClassRow(
        name=class_name(study),
        exchange=study.guess.exchange,
        dispersion=study.guess.dispersion,
        fits=choice.fits,
        selected=choice.selected.row(choice.model),
        best=choice.candidates.best_rows(choice.model),
        landscape=landscape_of(make_forms(study, choice.plan.origin), choice.model),
        cross_validation=choice.candidates.cross_validation,
    )


def _selected_fit(best: Choice, final: FinalFunctional, holdout: Holdout) -> SelectedFit:
    searched = best.selected.row(best.model)
    final_coefficients = final.model.by_name(final.coefficients)
    return SelectedFit(
        **dict(searched.model_copy(update={"coefficients": final_coefficients})),
        name=final.functional.name,
        functional=final.functional.definition(),
        self_consistent=final.settled,
        self_consistent_rmsds=final.model.rmsds(final.coefficients) if final.cycles else None,
        holdout=holdout_errors(holdout.errors),
    )


def _dataset_errors(best: Choice, final: FinalFunctional, holdout: Holdout) -> dict[str, DatasetErrors]:
    errors = final.model.errors_by_point(final.coefficients) | holdout.errors
    statistics = statistics_by_dataset(errors)
    predicted = statistics_by_dataset(best.model.errors_by_point(best.selected.coefficients))
    rows = {}
    for name, described in describe_datasets(errors).items():
        predicted_rmsd = predicted[name].rmsd if name in predicted else None
        rows[name] = DatasetErrors(**dict(described), **dict(statistics[name]), predicted_rmsd=predicted_rmsd)
    return rows
