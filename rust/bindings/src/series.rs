use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use pythonize::depythonize;
use vvc_core::equilibrium::Installations;
use vvc_core::simulation::series::{self, CaseResult, Series};

use crate::powerflow::{Network, rows_of};
use crate::simulation::PySignals;
use crate::threads::run_long;

type Times<'py> = PyReadonlyArray1<'py, i64>;

#[derive(FromPyObject)]
pub struct Rows<'py> {
    starts_ms: Times<'py>,
    ends_ms: Times<'py>,
    inputs_ms: Times<'py>,
    hours: PyReadonlyArray1<'py, f64>,
    topologies: Times<'py>,
    block_ends: Times<'py>,
    week_ends: Times<'py>,
    tolerated: PyReadonlyArray2<'py, i64>,
    clock_ms: i64,
}

impl Rows<'_> {
    fn borrow(&self) -> PyResult<series::Rows<'_>> {
        Ok(series::Rows {
            starts_ms: self.starts_ms.as_slice()?,
            ends_ms: self.ends_ms.as_slice()?,
            inputs_ms: self.inputs_ms.as_slice()?,
            hours: self.hours.as_slice()?,
            topologies: self.topologies.as_slice()?,
            block_ends: self.block_ends.as_slice()?,
            week_ends: self.week_ends.as_slice()?,
            tolerated: rows_of(&self.tolerated)?,
            clock_ms: self.clock_ms,
        })
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Request<'py> {
    cases: usize,
    laws: Bound<'py, PyAny>,
    biases: Option<PyReadonlyArray2<'py, f64>>,
    sizes: Option<PyReadonlyArray2<'py, f64>>,
    limits_pu: PyReadonlyArray2<'py, f64>,
    tolerance_pu: f64,
    band_edge: f64,
    branches: usize,
    by_row: bool,
}

/// Each field of `CaseResult` as one flat array, case after case. A `failed_row` of -1 is none.
#[pyfunction]
pub fn steady_series<'py>(
    py: Python<'py>,
    networks: Vec<PyRef<'py, Network>>,
    signals: PySignals<'py>,
    rows: Rows<'py>,
    request: Request<'py>,
    report: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    let [biases, sizes] = [&request.biases, &request.sizes].map(|values| values.as_ref().map_or(Ok(&[][..]), rows_of));
    let Request { tolerance_pu, band_edge, branches, by_row, .. } = request;
    let limits_pu = rows_of(&request.limits_pu)?;
    let series = Series {
        networks: networks.iter().map(|network| &network.0).collect(),
        signals: &signals.borrow()?,
        rows: rows.borrow()?,
        cases: request.cases,
        installations: Installations { laws: depythonize(&request.laws)?, biases: biases?, sizes: sizes? },
        request: series::Request { limits_pu, tolerance_pu, band_edge, branches, by_row },
    };
    let mut results = run_long(py, 0, report, |progress| series.solve(progress))?;
    let out = PyDict::new(py);
    let failed: Vec<f64> = results.iter().map(|case| case.failed_row.map_or(-1.0, |row| row as f64)).collect();
    out.set_item("failed_row", failed.into_pyarray(py))?;
    let mut add = |name: &str, field: fn(&mut CaseResult) -> &mut Vec<f64>| {
        let values: Vec<f64> = results.iter_mut().flat_map(|case| std::mem::take(field(case))).collect();
        out.set_item(name, values.into_pyarray(py))
    };
    add("weeks", |case| &mut case.weeks)?;
    add("rules", |case| &mut case.rules)?;
    add("inverters", |case| &mut case.inverters)?;
    add("buses", |case| &mut case.buses)?;
    add("branches", |case| &mut case.branches)?;
    add("rows", |case| &mut case.rows)?;
    Ok(out)
}
