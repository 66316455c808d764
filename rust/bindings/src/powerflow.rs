use numpy::{Element, IntoPyArray, PyArray2, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pythonize::depythonize;
use vvc_core::equilibrium::{self, Droop, Installations};
use vvc_core::powerflow::{self, batch};

use crate::threads::{run_long, to_python};

pub type Matrix<'py> = Bound<'py, PyArray2<f64>>;

/// A matrix row by row. `as_slice` alone would also take one stored column by column.
pub fn rows_of<'a, T: Element>(matrix: &'a PyReadonlyArray2<T>) -> PyResult<&'a [T]> {
    if !matrix.is_c_contiguous() {
        return Err(to_python(vvc_core::Error::Invalid("a matrix must be C-contiguous".into())));
    }
    Ok(matrix.as_slice()?)
}

#[pyclass(frozen, module = "vvc_fast._core")]
pub struct Network(pub powerflow::Network);

#[pymethods]
impl Network {
    #[new]
    fn new(description: &Bound<PyAny>) -> PyResult<Self> {
        depythonize::<powerflow::Network>(description)?.checked().map(Self).map_err(to_python)
    }
}

#[derive(FromPyObject)]
pub struct Cases<'py> {
    count: usize,
    defaults: PyReadonlyArray1<'py, f64>,
    blocks: Vec<(usize, PyReadonlyArray2<'py, f64>)>,
    positions: Option<PyReadonlyArray2<'py, f64>>,
    regulating: bool,
    picks: Vec<usize>,
    hours: Option<PyReadonlyArray1<'py, f64>>,
    band_edge: f64,
}

impl Cases<'_> {
    fn borrow(&self) -> PyResult<batch::Cases<'_>> {
        let blocks = self.blocks.iter().map(|(first_channel, values)| {
            Ok(batch::Block { first_channel: *first_channel, columns: values.shape()[1], values: rows_of(values)? })
        });
        Ok(batch::Cases {
            count: self.count,
            defaults: self.defaults.as_slice()?,
            blocks: blocks.collect::<PyResult<_>>()?,
            positions: self.positions.as_ref().map_or(Ok(&[][..]), rows_of)?,
            regulating: self.regulating,
            picks: &self.picks,
            hours: self.hours.as_ref().map_or(Ok(&[][..]), |hours| hours.as_slice())?,
            band_edge: self.band_edge,
        })
    }
}

#[pyfunction]
pub fn power_flow<'py>(py: Python<'py>, network: &Network, cases: Cases<'py>, threads: usize) -> PyResult<Matrix<'py>> {
    let cases = cases.borrow()?;
    Ok(run_long(py, threads, None, |progress| batch::power_flow(&network.0, &cases, progress))?.into_pyarray(py))
}

#[pyfunction]
#[pyo3(signature = (network, cases, laws, tolerance_pu, biases=None, sizes=None))]
pub fn ac_equilibrium<'py>(
    py: Python<'py>,
    network: &Network,
    cases: Cases<'py>,
    laws: &Bound<PyAny>,
    tolerance_pu: f64,
    biases: Option<PyReadonlyArray2<'py, f64>>,
    sizes: Option<PyReadonlyArray2<'py, f64>>,
) -> PyResult<Matrix<'py>> {
    let [biases, sizes] = [&biases, &sizes].map(|values| values.as_ref().map_or(Ok(&[][..]), rows_of));
    let (cases, installations) =
        (cases.borrow()?, Installations { laws: depythonize(laws)?, biases: biases?, sizes: sizes? });
    let solve = |progress: &_| equilibrium::ac(&network.0, &cases, &installations, tolerance_pu, progress);
    Ok(run_long(py, 0, None, solve)?.into_pyarray(py))
}

#[pyfunction]
pub fn linear_equilibrium<'py>(
    py: Python<'py>,
    x: PyReadonlyArray2<f64>,
    rho: PyReadonlyArray2<f64>,
    droop: &Bound<PyAny>,
) -> PyResult<Matrix<'py>> {
    let (x, rho, droop): (_, _, Droop) = (rows_of(&x)?, rho.as_array(), depythonize(droop)?);
    Ok(run_long(py, 0, None, |progress| equilibrium::linear(x, rho, &droop, progress))?.into_pyarray(py))
}
