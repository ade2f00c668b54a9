//! The linear Kalman filter.

use nalgebra::{SMatrix, SVector};

/// A Gaussian belief about `N` quantities.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Kalman<const N: usize> {
    pub state: SVector<f64, N>,
    pub covariance: SMatrix<f64, N, N>,
}

/// How a measurement differs from its prediction.
#[derive(Clone, Copy, Debug)]
pub struct Innovation<const M: usize> {
    pub value: SVector<f64, M>,
    pub covariance: SMatrix<f64, M, M>,
    /// Whether it lay within the gate, and so changed the belief.
    pub fused: bool,
}

impl<const N: usize> Kalman<N> {
    /// Moves the belief one step on; `control` is the control matrix times its input.
    pub fn predict(
        &mut self,
        transition: &SMatrix<f64, N, N>,
        control: &SVector<f64, N>,
        noise: &SMatrix<f64, N, N>,
    ) {
        self.state = transition * self.state + control;
        self.covariance = transition * self.covariance * transition.transpose() + noise;
        self.restore_symmetry();
    }

    /// Rounding leaves the covariance a little asymmetric. No measurement shrinks that part, so it
    /// would grow as the error of a filter with no aiding does, and take over within hours.
    pub(super) fn restore_symmetry(&mut self) {
        self.covariance.fill_upper_triangle_with_lower_triangle();
    }

    /// Fuses a measurement that differs from its prediction by `value`, unless that is more than
    /// `gate` standard deviations (the Mahalanobis distance) or not a number.
    pub fn correct<const M: usize>(
        &mut self,
        value: SVector<f64, M>,
        observation: &SMatrix<f64, M, N>,
        noise: &SMatrix<f64, M, M>,
        gate: f64,
    ) -> Innovation<M> {
        let cross = self.covariance * observation.transpose();
        let covariance = observation * cross + noise;
        let inverse =
            covariance.try_inverse().filter(|inverse| value.dot(&(inverse * value)) <= gate * gate);
        if let Some(inverse) = inverse {
            let gain = cross * inverse;
            self.state += gain * value;
            // The Joseph form stays symmetric and positive under rounding.
            let keep = SMatrix::<f64, N, N>::identity() - gain * observation;
            self.covariance =
                keep * self.covariance * keep.transpose() + gain * noise * gain.transpose();
        }
        Innovation { value, covariance, fused: inverse.is_some() }
    }
}

/// The transition and the process noise, over `interval`, of `dx/dt = dynamics·x + white noise` of
/// the given density, by Van Loan's method. The filters use closed forms; this checks them.
#[cfg(test)]
pub fn discretise<const N: usize>(
    dynamics: &SMatrix<f64, N, N>,
    density: &SMatrix<f64, N, N>,
    interval: f64,
) -> (SMatrix<f64, N, N>, SMatrix<f64, N, N>) {
    let mut blocks = nalgebra::DMatrix::zeros(2 * N, 2 * N);
    blocks.fixed_view_mut::<N, N>(0, 0).copy_from(&-dynamics);
    blocks.fixed_view_mut::<N, N>(0, N).copy_from(density);
    blocks.fixed_view_mut::<N, N>(N, N).copy_from(&dynamics.transpose());
    let exponential = (blocks * interval).exp();
    let transition = exponential.fixed_view::<N, N>(N, N).transpose();
    (transition, transition * exponential.fixed_view::<N, N>(0, N))
}

#[cfg(test)]
mod tests;
