"""Hosting capacity as a planner would script it: plain loops over OpenDSS and over pandapower."""

import copy

import circuits
import numpy as np
import pandapower as pp


class OpenDssStudy:
    """Single-phase homes to earth, with a PVSystem and an InvControl for each one that is added.

    `sun` has a value for each ten-minute row, and `load_kw` a column for each load.
    """

    def __init__(self, path, sun, load_kw, curve, kw, *, base_kv, step=0.3, change=1e-4, tolerance=1e-7):
        self.sun, self.kw, self.curve, self.base_kv, self.pv = np.asarray(sun), kw, curve, base_kv, []
        shape = f"npts={len(sun)} minterval=10"
        commands = [f"batchedit {kind}..* enabled=no" for kind in ("monitor", "energymeter")]
        commands += [f"new loadshape.sun {shape} mult={self.sun.tolist()}"]
        for name, column in load_kw.items():
            commands += [f"new loadshape.use_{name} {shape} mult={column.tolist()}"]
            commands += [f"edit load.{name} kw=1 pf=0.95 yearly=use_{name}"]
        self.options = f"refreactivepower=varmax voltage_curvex_ref=rated eventlog=no deltaq_factor={step}"
        self.options += f" voltagechangetolerance={max(change / 100, 1e-6)} varchangetolerance={change}"
        if curve:
            commands += [xy_curve("q", curve.v_pu, curve.q_pu)]
            self.options += " vvc_curve1=q " + ("combimode=vv_vw" if curve.volt_watt else "mode=voltvar")
        if curve and curve.volt_watt:
            commands += [xy_curve("p", curve.volt_watt.v_pu, curve.volt_watt.p_pu)]
            self.options += f" voltwatt_curve=p voltwattyaxis=kvaratingpu deltap_factor={step}"
            self.options += f" activepchangetolerance={change}"
        self.engine = engine = circuits.solved(path, *commands)
        engine.Text.Commands(["set mode=yearly stepsize=10m number=1", "set controlmode=static maxcontroliter=5000"])
        engine.Text.Command(f"set tolerance={tolerance} miniterations=1")
        self.terminals = {load.Name(): engine.CktElement.BusNames()[0].lower() for load in engine.Loads}
        nodes = {name.lower(): row for row, name in enumerate(engine.Circuit.AllNodeNames())}
        self.nodes = [nodes[terminal] for terminal in self.terminals.values()]

    def add(self, load):
        kva = 1.1 * self.kw
        self.engine.Text.Command(
            f"new pvsystem.{load} phases=1 bus1={self.terminals[load]} kv={self.base_kv} pmpp={self.kw} kva={kva} "
            f"kvarmax={kva} kvarmaxabs={kva} %cutin=0 %cutout=0 vminpu=0.5 vmaxpu=1.5 wattpriority=no yearly=sun"
        )
        if self.curve:
            self.engine.Text.Command(f"new invcontrol.{load} derlist=[pvsystem.{load}] {self.options}")
        self.pv.append(load)

    def voltages(self):
        return np.array(self.engine.Circuit.AllBusVMag())[self.nodes] / (1000 * self.base_kv)

    def rows(self, first, count):
        """(rows, homes) of voltage in pu, and (rows, PV systems) of kW."""
        engine, vm_pu, p_kw = self.engine, [], []
        engine.Text.Command(f"set hour={first // 6} sec={600 * (first % 6)}")
        for _ in range(count):
            engine.Solution.Solve()
            vm_pu.append(self.voltages())
            p_kw.append([-engine.CktElement.Powers()[0] for _ in engine.PVsystems])
        return np.array(vm_pu), np.array(p_kw)

    def capacity(self, order, vm_max_pu, max_curtailment):
        """The homes before the first failure, what fails, and where."""
        for homes, load in enumerate(order):
            self.add(load)
            vm_pu, p_kw = self.rows(0, len(self.sun))
            lost = 1 - p_kw.sum(axis=0) / (self.kw * self.sun.sum())
            if vm_pu.max() > vm_max_pu:
                return homes, "overvoltage", f"bus {list(self.terminals.values())[vm_pu.max(axis=0).argmax()]}"
            if lost.max() > max_curtailment:
                return homes, "curtailment", f"new PV at load {self.pv[lost.argmax()]}"
        return len(order), "all_homes", ""


def xy_curve(name, x, y):
    return f"new xycurve.{name} npts={len(x) + 2} xarray={[0, *x, 2]} yarray={[y[0], *y, y[-1]]}"


def order_of(feeder, seed, homes):
    """The loads in the order in which `with_pv` gives them PV."""
    order = []
    for count in range(1, homes + 1):
        ids = feeder.with_pv(share=count / homes, seed=seed).inverters.index
        order += [sgen for sgen in ids if sgen not in order]
    return [sgen.removeprefix("pv_") for sgen in order]


def pandapower_limit(net, bus, kw, levels, curve=None, *, vm_max_pu, max_loading_percent=100, max_curtailment=0.05):
    """What fails with a plant of `kw` at `bus`, over (sun, load) levels, as a set. Other PV gives no Q."""
    net, kva, given_kw = copy.deepcopy(net), 1.1 * kw, 0.0
    net.sgen["q_mvar"], plant, failed = 0.0, pp.create_sgen(net, bus, 0.0), set()
    for sun, load in levels:
        net.load["scaling"], net.sgen["scaling"], net.sgen.loc[plant, "scaling"] = load, sun, 1.0
        q_kvar = 0.0
        for _ in range(200):
            p_kw = min(sun * kw, np.sqrt(kva**2 - q_kvar**2))
            net.sgen.loc[plant, ["p_mw", "q_mvar"]] = p_kw / 1000, q_kvar / 1000
            pp.runpp(net, numba=False)
            wanted = kva * np.interp(net.res_bus["vm_pu"][bus], curve.v_pu, curve.q_pu) if curve else 0.0
            if abs(wanted - q_kvar) < 1e-4 * kva:
                break
            q_kvar += 0.7 * (wanted - q_kvar)
        given_kw += p_kw
        found = {
            "overvoltage": net.res_bus["vm_pu"].max() > vm_max_pu,
            "line_loading": net.res_line["loading_percent"].max() > max_loading_percent,
            "transformer_loading": net.res_trafo["loading_percent"].max() > max_loading_percent,
        }
        failed |= {name for name, fails in found.items() if fails}
    lost = 1 - given_kw / (kw * sum(sun for sun, _ in levels))
    return failed | ({"curtailment"} if lost > max_curtailment else set())
