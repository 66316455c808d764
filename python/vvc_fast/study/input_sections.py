"""Reads what a study is about: its network, profiles and uncertainty."""

from typing import Any

import pandas as pd

from vvc_fast.common.clock import show, warn_of_mixed_zones
from vvc_fast.exceptions import InputError
from vvc_fast.network.changes import Change
from vvc_fast.network.feeder import Feeder, any_grid_of, grid_of
from vvc_fast.network.grid_codes.record import GridCode
from vvc_fast.network.protection import Protection
from vvc_fast.profiles.matching import match
from vvc_fast.profiles.profiles import Profiles, tables_of, with_opendss_shapes
from vvc_fast.profiles.series import warn_of_other_clock
from vvc_fast.study import schema
from vvc_fast.study.code_tables import grid_code_keys, protection_keys
from vvc_fast.study.network_source import load_network, opendss_file
from vvc_fast.study.schema import options_of, with_options
from vvc_fast.study.sections import Sections, take_choice
from vvc_fast.study.series import load_series
from vvc_fast.study.source_voltage import load_source_voltage
from vvc_fast.uncertainty.gaussian import Gaussian
from vvc_fast.uncertainty.hindsight import Hindsight
from vvc_fast.uncertainty.historical import Historical
from vvc_fast.uncertainty.model import Uncertainty

_SERIES_KEYS = ("sgen_p", "load_p", "load_q", "storage_p", "source_vm")


class InputSections(Sections):
    @property
    def ids(self) -> dict[str, pd.Index] | None:
        """Of each kind of device, with the PV that the study adds."""
        if "actual" not in self.parts:
            return None
        return {kind: elements.ids for kind, elements in any_grid_of(self.parts["actual"]).devices.kinds.items()}

    def read_network(self) -> None:
        with self.at("[network]"):
            model = with_options(schema.NetworkSection, schema.FEEDER_OPTIONS)
            section = schema.parse(model, "[network]", self.document.get("network", {}), self.problems)
            options = section.given(schema.FEEDER_OPTIONS)
            if isinstance(options.get("grid_code"), dict):
                options["grid_code"] = self.grid_code(options["grid_code"])
            if path := opendss_file(section, self.folder):
                self.opendss_file, feeder = path, Feeder.from_opendss(path, **options)
            else:
                self.net = load_network(section, self.folder)
                feeder = Feeder.from_pandapower(self.net, **options)
            if section.with_pv is not None:
                feeder = self.build(feeder.with_pv, "[network] with_pv", section.with_pv)[0]
            self.parts |= {"planned": feeder, "actual": feeder}
        changes: dict[bool, list[Change]] = {True: [], False: []}
        listed = self.document.get("changes", [])
        for number, content in enumerate(listed if isinstance(listed, list) else [listed], 1):
            with self.at(place := f"[[changes]] number {number}"):
                change, entry = self.build(Change, place, content, schema.Planned)
                changes[entry.planned].append(change)
        if "planned" in self.parts:
            with self.at("[[changes]]"):
                planned = self.parts["planned"].with_changes(changes[True])
                self.parts |= {"planned": planned, "actual": planned.with_changes(changes[False])}
            with self.at("[network]"):
                (any_grid_of if self.adds_pv else grid_of)(self.parts["planned"])

    def grid_code(self, content: dict[str, Any]) -> GridCode | None:
        """None if it has a problem, so that the rest of the study can still be checked."""
        with self.at(place := "[network.grid_code]"):
            keys, protection = grid_code_keys(content)
            options = options_of(GridCode)
            given = schema.parse(with_options(schema.Section, options), place, keys, self.problems).given(options)
            if isinstance(table := given.get("protection"), dict):
                given["protection"] = None
                with self.at(place := "[network.grid_code.protection]"):
                    given["protection"] = self.build(Protection, place, protection_keys(table, protection))[0]
            return GridCode(**given)
        return None

    def profiles(self, name: str, content: object) -> Profiles | None:
        with self.at(f"[{name}]"):
            section = schema.parse(schema.ProfileSet, f"[{name}]", content, self.problems)
            given, tables, interpolated = section.given(_SERIES_KEYS), {}, []
            for key, entry in given.items():
                with self.at(place := f"[{name}] {key}"):
                    if self.backtesting and name == "profiles":
                        # The days with a long hole are skipped, so it need not be filled.
                        entry = entry if "fill" in map(str.lower, entry) else entry | {"fill": "leave"}
                    series = schema.parse(
                        with_options(schema.Series, schema.READER_OPTIONS), place, entry, self.problems
                    )
                    if key == "source_vm":
                        argument, tables[key] = load_source_voltage(series, self.folder)
                    else:
                        argument, tables[key] = load_series(key, series, self.folder, self.ids)
                    given[key] = argument
                    interpolated += [key] * (section.interpolate if series.interpolate is None else series.interpolate)
            if section.simbench and (given or section.load_power_factor):
                raise InputError("give simbench = true or files, not both")
            if len(tables) < len(given) or (section.simbench and self.net is None):
                return None
            if section.simbench:
                profiles = Profiles.from_simbench(self.net, interpolate=section.interpolate)
            elif section.opendss:
                profiles = self.own_shapes(
                    section, tables={given[key]: table for key, table in tables.items()}, interpolated=interpolated
                )
            else:
                arguments = {given[key]: table for key, table in tables.items()}
                profiles = Profiles(**arguments, load_power_factor=section.load_power_factor, interpolate=interpolated)
            profiles = profiles.between(section.start, section.end)
            if "actual" in self.parts and not self.adds_pv:
                match(any_grid_of(self.parts["actual"]), profiles)
            self.parts.setdefault("sections", {})[name] = profiles
            return profiles
        return None

    def own_shapes(self, section: schema.ProfileSet, tables: dict[str, Any], interpolated: list[str]) -> Profiles:
        """The shapes of the OpenDSS file, beside any tables."""
        if self.opendss_file is None:
            raise InputError("opendss needs an OpenDSS file that opens under [network]")
        if section.load_power_factor:
            raise InputError("give opendss or load_power_factor, not both")
        own = tables_of(Profiles(**tables, interpolate=interpolated)) if tables else None
        mode = None if section.opendss is True else str(section.opendss).lower()
        return with_opendss_shapes(own, self.opendss_file, mode, section.interpolate)

    def read_profiles(self) -> None:
        actual = self.profiles("profiles", self.document.get("profiles", {}))
        forecast = self.profiles("forecast", self.document["forecast"]) if "forecast" in self.document else actual
        if actual and forecast:
            warn_of_mixed_zones({"[profiles]": actual.start, "[forecast]": forecast.start})
            warn_of_other_clock(
                "[profiles]", tables_of(actual).series.values(), "[forecast]", tables_of(forecast).series.values()
            )
            with self.at("[forecast]"):
                try:
                    whole = forecast is actual or self.backtesting
                    forecast = forecast if whole else forecast.between(actual.start, actual.end)
                except InputError:
                    raise InputError(
                        f"it runs from {show(forecast.start)} to {show(forecast.end)} and must cover the profiles, "
                        f"{show(actual.start)} to {show(actual.end)} "
                        '(shift = "1D" moves a table by a day, year by years; one without dates needs start)'
                    ) from None
                self.parts |= {"profiles": actual, "forecast": forecast}

    def uncertainty(self, content: object, place: str = "[uncertainty]") -> Uncertainty | None:
        name, rest = take_choice(content, "model", ("gaussian", "historical", "hindsight"))
        if name != "historical":
            model: Uncertainty = self.build(Gaussian if name == "gaussian" else Hindsight, place, rest)[0]
            return model
        options = options_of(Historical, without=("past_forecasts",))
        section = schema.parse(with_options(schema.Past, options), place, rest, self.problems)
        past = {
            key: self.profiles(f"uncertainty.{key}", value)
            for key, value in section.given(("past", "past_forecast")).items()
        }
        if past["past"] is None or None in past.values():
            return None
        return Historical(past["past"], past_forecasts=past.get("past_forecast"), **section.given(options))
