use std::sync::Arc;

use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray3, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pythonize::depythonize;
use rayon::prelude::*;
use vvc_core::constraints::{self, Measure, Part, RowLimits};

use crate::powerflow::{Matrix, rows_of};
use crate::threads::run_brief;

type Rows<'py> = PyReadonlyArray1<'py, usize>;

#[pyclass(frozen, module = "vvc_fast._core")]
pub struct Basis(Arc<constraints::Basis>);

#[pymethods]
impl Basis {
    #[new]
    fn new(
        py: Python,
        eigenvalues: PyReadonlyArray1<f64>,
        modes: PyReadonlyArray2<f64>,
        x_watched: PyReadonlyArray2<f64>,
        limits: &Bound<PyAny>,
    ) -> PyResult<Self> {
        let (eigenvalues, modes, x_watched) = (eigenvalues.as_slice()?, rows_of(&modes)?, rows_of(&x_watched)?);
        let limits = depythonize(limits)?;
        run_brief(py, || constraints::Basis::new(eigenvalues, modes, x_watched, limits)).map(Arc::new).map(Self)
    }

    /// Each pair is the real and the imaginary part.
    #[staticmethod]
    fn skew(
        py: Python,
        eigenvalues: [Vec<f64>; 2],
        modes: [PyReadonlyArray2<f64>; 2],
        projection: PyReadonlyArray2<f64>,
        x_watched: PyReadonlyArray2<f64>,
        limits: &Bound<PyAny>,
        costs: Vec<f64>,
    ) -> PyResult<Self> {
        let (modes, limits): (_, Vec<RowLimits>) = ([rows_of(&modes[0])?, rows_of(&modes[1])?], depythonize(limits)?);
        let (projection, x_watched) = (rows_of(&projection)?, rows_of(&x_watched)?);
        let part = |index: usize| constraints::Basis::new(&eigenvalues[index], modes[index], x_watched, limits.clone());
        run_brief(py, || constraints::Basis::skew(part(0)?, part(1)?, projection, costs)).map(Arc::new).map(Self)
    }
}

#[pyclass(frozen, module = "vvc_fast._core")]
pub struct Constraints(constraints::Constraints);

#[pymethods]
impl Constraints {
    #[new]
    fn new(
        py: Python,
        parts: Vec<(PyRef<Basis>, PyReadonlyArray2<f64>, PyReadonlyArray2<f64>)>,
        xi: f64,
    ) -> PyResult<Self> {
        let borrowed = parts
            .iter()
            .map(|(basis, inverters, watched)| Ok((basis.0.clone(), rows_of(inverters)?, rows_of(watched)?)));
        let borrowed: Vec<_> = borrowed.collect::<PyResult<_>>()?;
        let project = |(basis, inverters, watched)| Part::new(basis, inverters, watched);
        let parts = run_brief(py, || borrowed.into_par_iter().map(project).collect())?;
        Ok(Self(constraints::Constraints::new(parts, xi)))
    }

    fn measure<'py>(&self, py: Python<'py>, measure: &Bound<PyAny>, sigma: f64, rows: Rows) -> PyResult<Matrix<'py>> {
        let (measure, rows) = (depythonize(measure)?, rows.as_slice()?);
        Ok(run_brief(py, || self.0.measure(measure, sigma, rows))?.into_pyarray(py))
    }

    fn evaluate<'py>(
        &self,
        py: Python<'py>,
        sigma: f64,
        u: PyReadonlyArray2<f64>,
        rows: Rows,
    ) -> PyResult<Matrix<'py>> {
        let (u, rows) = (rows_of(&u)?, rows.as_slice()?);
        Ok(run_brief(py, || self.0.evaluate(sigma, u, rows))?.into_pyarray(py))
    }

    fn linearise<'py>(&self, py: Python<'py>, sigma: f64, rows: Rows) -> PyResult<Matrix<'py>> {
        let rows = rows.as_slice()?;
        Ok(run_brief(py, || self.0.linearise(sigma, rows))?.into_pyarray(py))
    }

    /// The paper's bound if `sigma_low` is None.
    fn bounds(&self, py: Python, sigma_low: Option<f64>, rows: Rows, mut out: PyReadwriteArray3<f64>) -> PyResult<()> {
        let bound = sigma_low.map_or(constraints::Bound::Paper, |sigma_low| constraints::Bound::Valid { sigma_low });
        let (rows, out) = (rows.as_slice()?, out.as_slice_mut()?);
        run_brief(py, || self.0.bounds(bound, rows, out))
    }

    fn objective(&self, sigma: f64) -> (f64, f64, f64) {
        self.0.objective(sigma).into()
    }
}

#[pyfunction]
pub fn measure_samples<'py>(
    py: Python<'py>,
    measure: &Bound<PyAny>,
    values: PyReadonlyArray2<f64>,
    limits: &Bound<PyAny>,
    xi: f64,
) -> PyResult<Matrix<'py>> {
    let (measure, limits): (Measure, Vec<RowLimits>) = (depythonize(measure)?, depythonize(limits)?);
    let (samples, values) = (values.shape()[1], rows_of(&values)?);
    Ok(run_brief(py, || constraints::measure_samples(measure, values, samples, &limits, xi))?.into_pyarray(py))
}
