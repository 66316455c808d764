use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use pythonize::{depythonize, pythonize};
use vvc_core::control::Control;
use vvc_core::simulation::days::{self, Errors};
use vvc_core::simulation::{Scenario, monte_carlo, segments, signals, single};

use crate::powerflow::{Network, rows_of};
use crate::threads::{run_long, to_python};

type Array<'py, T> = Bound<'py, PyArray1<T>>;

#[derive(FromPyObject)]
struct PyTable<'py> {
    times_ms: PyReadonlyArray1<'py, i64>,
    values: PyReadonlyArray2<'py, f64>,
    channels: Vec<usize>,
    columns: Vec<usize>,
    factors: Vec<f64>,
    interpolate: bool,
}

#[derive(FromPyObject)]
pub struct PySignals<'py> {
    constants: PyReadonlyArray1<'py, f64>,
    tables: Vec<PyTable<'py>>,
}

impl PySignals<'_> {
    pub fn borrow(&self) -> PyResult<signals::Signals<'_>> {
        let tables = self.tables.iter().map(|table| {
            let taps = table.channels.iter().zip(&table.columns).zip(&table.factors);
            Ok(signals::Table {
                times_ms: table.times_ms.as_slice()?,
                values: rows_of(&table.values)?,
                interpolate: table.interpolate,
                columns: table.values.shape()[1],
                taps: taps.map(|((&channel, &column), &factor)| signals::Tap { channel, column, factor }).collect(),
            })
        });
        Ok(signals::Signals { constants: self.constants.as_slice()?, tables: tables.collect::<PyResult<_>>()? })
    }
}

#[derive(FromPyObject)]
struct PyReplay<'py> {
    past: PySignals<'py>,
    blocks: Bound<'py, PyAny>,
    references: PyReadonlyArray2<'py, f64>,
    largest_scale: f64,
    whole_days: bool,
}

#[derive(FromPyObject)]
pub struct PyDayModel<'py> {
    forecast: PyReadonlyArray2<'py, f64>,
    ceilings: PyReadonlyArray1<'py, f64>,
    devices: usize,
    correlation_time_s: f64,
    source_pu: f64,
    groups: Bound<'py, PyAny>,
    replay: Option<PyReplay<'py>>,
}

impl PyDayModel<'_> {
    fn borrow(&self) -> PyResult<days::DayModel<'_>> {
        let errors = match &self.replay {
            None => Errors::Gaussian { groups: depythonize(&self.groups)?, source_pu: self.source_pu },
            Some(replay) => Errors::Replay(days::Past {
                signals: replay.past.borrow()?,
                blocks: depythonize(&replay.blocks)?,
                references: rows_of(&replay.references)?,
                largest_scale: replay.largest_scale,
                whole_days: replay.whole_days,
            }),
        };
        Ok(days::DayModel {
            forecast: rows_of(&self.forecast)?,
            ceilings: self.ceilings.as_slice()?,
            devices: self.devices,
            correlation_time_s: self.correlation_time_s,
            errors,
        })
    }
}

#[derive(FromPyObject)]
pub struct Setup<'py> {
    settings: Bound<'py, PyAny>,
    networks: Vec<PyRef<'py, Network>>,
}

impl Setup<'_> {
    fn borrow(&self) -> PyResult<Scenario<'_>> {
        let topologies = self.networks.iter().map(|network| &network.0).collect();
        Scenario::new(depythonize(&self.settings)?, topologies).map_err(to_python)
    }
}

#[pyfunction]
pub fn simulate<'py>(
    py: Python<'py>,
    setup: Setup<'py>,
    signals: PySignals<'py>,
    control: &Bound<PyAny>,
    request: &Bound<PyAny>,
    report: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    let (scenario, signals) = (setup.borrow()?, signals.borrow()?);
    let (control, request) = (depythonize(control)?, depythonize(request)?);
    let (totals, details) =
        run_long(py, 0, report, |progress| single::simulate(&scenario, &signals, control, &request, progress))?;
    let out = PyDict::new(py);
    out.set_item("totals", pythonize(py, &totals)?)?;
    out.set_item("counts", details.counts.into_pyarray(py))?;
    out.set_item("breaches", details.breaches.into_pyarray(py))?;
    out.set_item("inverters", details.inverters.into_pyarray(py))?;
    out.set_item("regulators", details.regulators.into_pyarray(py))?;
    out.set_item("energies", details.energies.into_pyarray(py))?;
    out.set_item("histograms", details.histograms.into_pyarray(py))?;
    out.set_item("violation_steps", details.violation_steps.into_pyarray(py))?;
    out.set_item("means", details.means.into_pyarray(py))?;
    out.set_item("steps_in_lanes", details.steps_in_lanes)?;
    out.set_item("traces", details.traces.into_pyarray(py))?;
    Ok(out)
}

#[pyfunction]
pub fn simulate_days<'py>(
    py: Python<'py>,
    setup: Setup<'py>,
    model: PyDayModel<'py>,
    controls: &Bound<PyAny>,
    days: Vec<u64>,
    report: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    let (scenario, model) = (setup.borrow()?, model.borrow()?);
    let controls: Vec<Control> = depythonize(controls)?;
    let batch =
        run_long(py, 0, report, |progress| monte_carlo::simulate_days(&scenario, &model, &controls, &days, progress))?;
    let out = PyDict::new(py);
    out.set_item("totals", pythonize(py, &batch.totals)?)?;
    out.set_item("moments", batch.moments.into_pyarray(py))?;
    out.set_item("breach_moments", batch.breach_moments.into_pyarray(py))?;
    out.set_item("inverters", batch.inverters.into_pyarray(py))?;
    out.set_item("regulators", batch.regulators.into_pyarray(py))?;
    out.set_item("means", batch.means.into_pyarray(py))?;
    Ok(out)
}

#[pyfunction]
pub fn draw_day<'py>(
    py: Python<'py>,
    setup: Setup<'py>,
    model: PyDayModel<'py>,
    day: u64,
    every: usize,
) -> PyResult<(Array<'py, u64>, Array<'py, f64>)> {
    let (scenario, model) = (setup.borrow()?, model.borrow()?);
    let (steps, values) =
        run_long(py, 0, None, |progress| monte_carlo::draw_day(&scenario, &model, day, every, progress))?;
    Ok((steps.into_pyarray(py), values.into_pyarray(py)))
}

#[pyfunction]
pub fn simulate_segments<'py>(
    py: Python<'py>,
    setup: Setup<'py>,
    model: PyDayModel<'py>,
    control: &Bound<PyAny>,
    plan: &Bound<PyAny>,
) -> PyResult<(Array<'py, f64>, Array<'py, u32>)> {
    let (scenario, model) = (setup.borrow()?, model.borrow()?);
    let (control, plan) = (depythonize(control)?, depythonize(plan)?);
    let results =
        run_long(py, 0, None, |progress| segments::simulate_segments(&scenario, &model, &control, &plan, progress))?;
    Ok((results.values.into_pyarray(py), results.breaches.into_pyarray(py)))
}
