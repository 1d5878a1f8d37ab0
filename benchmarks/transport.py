"""One more road project, against dense NumPy; the gradient of all links; the whole command."""

from functools import partial

import equinox as eqx
import jax

from benchmarks.baselines.transport import damped_equilibrium, dense_baseline
from benchmarks.harness import (
    in_turns,
    reference_data,
    report,
    report_command,
    timed,
    timed_process,
)
from infrajax import transport

solve_baseline = eqx.filter_jit(transport.solve_baseline)
counterfactual = eqx.filter_jit(transport.counterfactual)


def one_more_project(label, model, km, target, repeats=9):
    """Routing, trade costs and the equilibrium, from the baseline. Returns it and the timing."""
    baseline = solve_baseline(model)
    timing = timed(lambda: counterfactual(model, baseline, km)[0], repeats)
    assert baseline.converged and timing.value.status.converged
    steps, compiling = int(timing.value.status.steps), timing.first - timing.seconds
    measured = f"{timing.seconds:.3f} s in {steps} steps, {compiling:.1f} s to compile"
    report(f"{label}, one more project", measured, target)
    return baseline, timing


def against_numpy(model, baseline, km, ours, dampings, target="", repeats=3, label="dense NumPy"):
    """The baseline gets the best of several dampings, and the same tolerance and start."""
    start = dense_baseline(model, baseline)
    runs = [partial(damped_equilibrium, model, baseline, km, start, step) for step in dampings]
    best, run = min(((timed(run, repeats), run) for run in runs), key=lambda pair: pair[0].seconds)
    seconds = ours.seconds, best.seconds
    if repeats:
        seconds = in_turns(lambda: counterfactual(model, baseline, km), run, repeats=9)
    gap = abs(best.value.log_welfare - float(ours.value.log_welfare))
    report(f"  {label}", f"{seconds[1]:.2f} s in {best.value.steps} steps, error {gap:.0e}")
    report("  speed-up", f"{seconds[1] / seconds[0]:.1f} times, at {seconds[0]:.4f} s", target)


def many_cities(cities):
    case = transport.simulate(cities, sectors=25, foreign_trade=True)
    model, projects = transport.load_model(**case)
    return model, projects["Project 1"].apply(model.km)


def many_cities_alone(cities):
    with jax.enable_x64(True):
        one_more_project(f"{cities:,} cities, 25 sectors", *many_cities(cities), "30 s", 1)


def main(scale=1):
    with jax.enable_x64(True):
        if scale > 1:
            call = f"from benchmarks import transport; transport.many_cities_alone({350 * scale})"
            _, peak, output = timed_process("-c", call)
            print(output.strip())
            report("  peak memory, with calibration", f"{peak:.2f} GB", "4 GB")
            model, km = many_cities(350 * scale)
            baseline, ours = one_more_project("Again, beside NumPy", model, km, "", 1)
            against_numpy(model, baseline, km, ours, [0.3], repeats=0)
            return
        model, projects = transport.load_model(reference_data("china_roads"))
        km = projects["Shanghai-Chengdu"].apply(model.km)
        baseline, ours = one_more_project("China", model, km, "0.2 s")
        against_numpy(model, baseline, km, ours, [0.2, 0.35, 0.5], "10 times")
        gradient = eqx.filter_jit(lambda *given: transport.link_values(*given).marginal_value)
        seconds = timed(lambda: gradient(model, baseline), 9).seconds
        measured = f"{seconds:.3f} s, or {seconds / ours.seconds:.1f} solves"
        report("China, shipments and gradient of all links", measured, "3 solves")
        model, projects = transport.load_model(reference_data("africa_roads"))
        km = projects["Abidjan-Lagos"].apply(model.km)
        baseline, ours = one_more_project("Africa", model, km, "1.5 s", 3)
    command = ("transport", "appraise", reference_data("china_roads"))
    report_command("China, the whole command", *command, targets=("30 s, 2 GB", "10 s, 2 GB"))


if __name__ == "__main__":
    main()
