"""What a design cost, against a fair yardstick, and who bore it."""

from vvc_fast.control.baselines import VoltVarCurve
from vvc_fast.evaluation.verdict.model import Trial, amount


def _yardstick(trial: Trial) -> str | None:
    """The first Volt/Var curve among the baselines that does not oscillate."""
    curves = (name for name, control in trial.baselines.items() if isinstance(control, VoltVarCurve))
    stable = (name for name in curves if not trial.setup.oscillates(trial.baselines[name]))
    return next((name for name in stable if trial.summary.at[name, "reactive_energy_kvarh"] > 0), None)


def cost_of(trial: Trial, name: str) -> str:
    summary, per = trial.summary, trial.per
    kvarh, lost_kwh = summary["reactive_energy_kvarh"], summary["losses_kwh"] + summary["curtailed_kwh"]
    if not lost_kwh[name] >= 0:
        return ""
    text = f"It used {amount(kvarh[name], 'kvarh')}{per}"
    if yardstick := _yardstick(trial):
        owner = "the static curve" if yardstick == "static" else yardstick
        text += f", {kvarh[name] / kvarh[yardstick]:.0%} of {owner}'s {amount(kvarh[yardstick], 'kvarh')}"
    if trial.central_kvarh is not None:
        text += f"; the central optimum needs {amount(trial.central_kvarh, 'kvarh')}"
    text += (
        f". It lost {amount(lost_kwh[name], 'kWh')}{per} ({amount(summary.at[name, 'losses_kwh'], 'kWh')} in the "
        f"network, {amount(summary.at[name, 'curtailed_kwh'], 'kWh')} curtailed)"
    )
    text += f", against {amount(lost_kwh['none'], 'kWh')} with no control." if "none" in lost_kwh else "."
    inverters, sgens = trial.inverters[name], trial.grid.devices.kinds["sgen"]
    for metric, unit, verb in (
        ("curtailed_kwh", "kWh", "curtailment"),
        ("reactive_energy_kvarh", "kvarh", "reactive energy"),
    ):
        if (borne := inverters[metric]).sum() > 0.005:
            share = borne.max() / borne.sum()
            text += f" Most {verb} falls on {sgens.label(borne.idxmax())}: {amount(borne.max(), unit)}, or {share:.0%}."
            break
    return text
