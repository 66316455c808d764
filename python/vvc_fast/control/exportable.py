"""The methods by which a schedule or a curve is exported. The work is in the package `export`."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from vvc_fast.common import checks
from vvc_fast.common.clock import Moment
from vvc_fast.common.storage import PathLike
from vvc_fast.control.base import Control
from vvc_fast.control.defaults import protection_on
from vvc_fast.control.protection import DEFAULT_PROTECTION, Protection
from vvc_fast.network.feeder import Feeder, grid_of


class Exportable(Control):
    """A control that comes down to a Volt/Var curve, a Volt/Watt curve or both for each inverter."""

    def to_ieee1547(self, feeder: Feeder) -> pd.DataFrame:
        """The Volt/Var and Volt/Watt settings of each inverter, as IEEE 1547-2018 names them.

        Parameters
        ----------
        feeder
            Its inverters' ratings and reactive limits decide the points. Its grid code decides the ranges, and the
            voltage that is 1 pu.

        Returns
        -------
        DataFrame
            A row for each window and inverter: ``start``, ``sgen``, ``name``, ``vref_pu``, ``v1_pu`` to ``v4_pu``,
            ``q1_pu`` to ``q4_pu`` (shares of the rating, positive when injected) and ``response_time_s``. The inverter
            adds ``vref_pu - 1`` to all four voltages, which gives ``v1_absolute_pu`` to ``v4_absolute_pu``. The paper's
            law is centred on 1 pu, and has neither. Volt/Watt adds ``volt_watt_v1_pu``, ``_v2_pu``, ``_p1_pu``,
            ``_p2_pu`` (shares of the rated active power) and ``_response_time_s``.

        Raises
        ------
        InputError
            If a curve does not fit the ranges. It names the design option that helps.
        """
        from vvc_fast.export.ieee1547 import settings_table

        return settings_table(self, grid_of(feeder))

    def to_epri(self, feeder: Feeder, *, protection: Protection | None = DEFAULT_PROTECTION) -> pd.DataFrame:
        """Files in EPRI's Common File Format, with the nameplate, the curves, the trips and the reconnection.

        The names are those that OpenDER 2.2 reads; the capability curve and the ``MC_`` names may be its own. A code
        without IEEE 1547's categories is given B and III, since OpenDER needs them. OpenDER logs objections to values
        outside IEEE 1547's ranges.

        Parameters
        ----------
        feeder
            Its inverters give the nameplates, and its grid code the ranges and the voltage that is 1 pu.
        protection
            As given to `simulate`, and with the same default.

        Returns
        -------
        DataFrame
            A row for each window and inverter: ``start``, ``sgen``, ``name``, ``rating_mva``, and the name (``file``)
            and ``text`` of its file. Inverters with the same settings share a file.

        Raises
        ------
        InputError
            If a curve does not fit the ranges.

        Examples
        --------
        >>> import pandapower.networks
        >>> import vvc_fast as vvc
        >>> net = pandapower.networks.create_kerber_landnetz_freileitung_1()
        >>> feeder = vvc.Feeder.from_pandapower(net, grid_code="ieee1547_b").with_pv(kw=5)
        >>> files = vvc.VoltVarCurve.ieee1547("B").to_epri(feeder)
        >>> files["file"].unique().tolist()
        ['epri.csv']
        >>> "QV_CURVE_Q4-SS,-0.44" in files["text"][0].splitlines()
        True
        """
        from vvc_fast.export.settings_files import files_table

        grid = grid_of(feeder)
        if protection is not None:
            checks.instance("protection", protection, Protection, "Protection(...) or None")
        return files_table("epri", self, grid, protection_on(grid, protection))

    def to_sunspec(self, feeder: Feeder) -> pd.DataFrame:
        """JSON files with the registers of SunSpec models 705 (Volt/Var) and 706 (Volt/Watt), as absolute points.

        Parameters
        ----------
        feeder
            Its inverters' reactive limits decide the points, and its grid code the voltage that is 100 %.

        Returns
        -------
        DataFrame
            A row for each window and inverter: ``start``, ``sgen``, ``name``, ``rating_mva``, and the name (``file``)
            and ``text`` of its file. Inverters with the same settings share a file.
        """
        from vvc_fast.export.settings_files import files_table

        return files_table("sunspec", self, grid_of(feeder))

    def to_ieee2030_5(self, feeder: Feeder) -> pd.DataFrame:
        """XML files with an IEEE 2030.5 ``DERCurve`` for Volt/Var and one for Volt/Watt, as absolute points.

        Parameters
        ----------
        feeder
            Its inverters' reactive limits decide the points, and its grid code the voltage that is 100 %.

        Returns
        -------
        DataFrame
            A row for each window and inverter: ``start``, ``sgen``, ``name``, ``rating_mva``, and the name (``file``)
            and ``text`` of its file. Inverters with the same settings share a file.
        """
        from vvc_fast.export.settings_files import files_table

        return files_table("ieee2030_5", self, grid_of(feeder))

    def to_files(
        self,
        folder: PathLike,
        feeder: Feeder,
        *,
        formats: Sequence[str] | None = None,
        protection: Protection | None = DEFAULT_PROTECTION,
    ) -> list[Path]:
        """Writes the settings into a folder, as `vvc-fast export` does.

        Parameters
        ----------
        folder
            It is made if need be. Each file in it is replaced whole or not at all.
        feeder
            The feeder whose inverters are to be set.
        formats
            Of "csv", "json", "epri", "sunspec", "ieee2030_5" and "opendss". Nothing is written unless each can hold
            the settings. By default all that can are written, and a warning names the others.
        protection
            For the EPRI file: as given to `simulate`, and with the same default.

        Returns
        -------
        list of Path
            The files that were written.
        """
        from vvc_fast.export.files import write_export

        return write_export(self, feeder, Path(folder), [formats] if isinstance(formats, str) else formats, protection)

    def to_opendss(self, feeder: Feeder, *, lag: bool = False) -> dict[pd.Timestamp, str]:
        """OpenDSS commands that set up each window.

        Parameters
        ----------
        feeder
            The circuit needs a PVSystem for each of its inverters, named as the sgen. Where that name is missing,
            shared or has more than ASCII letters, digits, ``_`` and ``-``, it is ``sgen_<id>``.
        lag
            Adds the response time, for a time series with steps of seconds. Leave it off for a
            snapshot, in which OpenDSS would hold Q near zero.

        Returns
        -------
        dict
            The script of each window by its start, which is NaT for a control that holds at all times.
        """
        from vvc_fast.export.opendss import window_scripts

        return window_scripts(self, grid_of(feeder), lag=checks.flag("lag", lag))

    def to_pandapower(self, net: Any, feeder: Feeder, *, times: Iterable[Moment] | None = None) -> Any:
        """Adds a controller that takes the inverters to their steady state under this control.

        It replaces an earlier one for any of the same sgens. ``sgen.p_mw`` stays the available power,
        and ``res_sgen`` holds what is delivered.

        Parameters
        ----------
        net, feeder
            The pandapower net, and the feeder that was made from it.
        times
            Needed if there are several windows. Step k of `run_timeseries` is at ``times[k]``, and
            `run_control` is at the first, or at the last step that ran.

        Returns
        -------
        pandapower.control.basic_controller.Controller
            The controller that was added.
        """
        from vvc_fast.export.pandapower.attach import attach

        return attach(self, net, feeder.inverters, grid_of(feeder), times)
