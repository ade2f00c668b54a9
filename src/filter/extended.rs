//! The extended Kalman filter: the linear filter's belief, moved and measured through Jacobians.

use super::kalman::Kalman;
use nalgebra::{SMatrix, SVector, Vector2};
use std::f64::consts::TAU;

/// Closer than this to a point, its direction is too ill-defined to linearise.
const NEAREST: f64 = 0.05;

/// One measured number, linearised at the present estimate.
#[derive(Clone, Copy, Debug)]
pub struct Linearised<const N: usize> {
    /// Measured less predicted.
    pub residual: f64,
    /// How the prediction changes with each state.
    pub jacobian: SVector<f64, N>,
    pub variance: f64,
}

impl<const N: usize> Linearised<N> {
    /// A measurement that depends on no state yet.
    pub fn new(residual: f64, variance: f64) -> Self {
        Self { residual, jacobian: SVector::zeros(), variance }
    }

    /// Sets the Jacobian for the states from `first` on.
    pub fn by<const K: usize>(mut self, first: usize, slopes: impl Into<[f64; K]>) -> Self {
        self.jacobian.as_mut_slice()[first..first + K].copy_from_slice(&slopes.into());
        self
    }
}

/// What becomes of a surprising measurement, in standard deviations of its innovation.
#[derive(Clone, Copy, Debug)]
pub struct Gate {
    /// Beyond this it counts for less, so an overconfident filter still finds its way back.
    pub soft: f64,
    /// Beyond this it is dropped.
    pub hard: f64,
    /// How many outliers there are to each good measurement, for each unit of the residual. An
    /// outlier within the gate then leaves doubt behind, and not a confident error.
    pub clutter: f64,
}

impl Gate {
    pub const fn new(soft: f64, hard: f64) -> Self {
        Self { soft, hard, clutter: 0.0 }
    }
}

/// One measured number against the belief before it was fused.
#[derive(Clone, Copy, Debug)]
pub struct Surprise {
    pub residual: f64,
    /// The variance that the filter expected of `residual`.
    pub variance: f64,
}

impl Surprise {
    pub fn sigmas(&self) -> f64 {
        self.residual.abs() / self.variance.sqrt()
    }

    /// The probability that it is no outlier.
    fn credibility(&self, clutter: f64) -> f64 {
        if clutter == 0.0 {
            return 1.0;
        }
        let density = (-0.5 * self.sigmas().powi(2)).exp() / (TAU * self.variance).sqrt();
        density / (density + clutter)
    }

    /// Gaussian within the soft gate, heavy-tailed beyond it, and flat beyond the hard one.
    fn log_likelihood(&self, gate: Gate) -> f64 {
        let (sigmas, soft) = (self.sigmas().min(gate.hard), gate.soft);
        let cost = match sigmas <= soft {
            true => sigmas * sigmas,
            false => soft * soft * (1.0 + 2.0 * (sigmas / soft).ln()),
        };
        -0.5 * (cost + self.variance.ln())
    }
}

/// What became of a measurement of `M` numbers.
#[derive(Clone, Copy, Debug)]
pub struct Outcome<const M: usize> {
    pub surprises: [Surprise; M],
    /// Every number lay within the hard gate, so the belief has changed.
    pub fused: bool,
    pub log_likelihood: f64,
}

impl<const M: usize> Outcome<M> {
    pub fn worst(&self) -> Surprise {
        let worse = |a: Surprise, b: &Surprise| if b.sigmas() > a.sigmas() { *b } else { a };
        self.surprises[1..].iter().fold(self.surprises[0], worse)
    }
}

impl<const N: usize> Kalman<N> {
    /// P ← F·P·Fᵀ, where `transition` multiplies a matrix by Fᵀ from the right.
    ///
    /// A large Jacobian is mostly zeros and ones, which a function can skip and a product cannot.
    pub fn propagate(&mut self, transition: impl Fn(&mut SMatrix<f64, N, N>)) {
        transition(&mut self.covariance);
        self.covariance.transpose_mut();
        transition(&mut self.covariance);
        self.restore_symmetry();
    }

    /// Tests a measurement without fusing it.
    pub fn surprise(&self, row: &Linearised<N>) -> Surprise {
        let variance = row.jacobian.dot(&self.cross_covariance(row)) + row.variance;
        Surprise { residual: row.residual, variance }
    }

    /// Fuses numbers with independent errors: all of them, or none.
    pub fn fuse<const M: usize>(&mut self, rows: &[Linearised<N>; M], gate: Gate) -> Outcome<M> {
        let surprises = rows.each_ref().map(|row| self.surprise(row));
        let fused = surprises.iter().all(|surprise| surprise.sigmas() <= gate.hard);
        let log_likelihood = match fused {
            true => self.fuse_in_turn(rows, gate),
            false => surprises.iter().map(|surprise| surprise.log_likelihood(gate)).sum(),
        };
        Outcome { surprises, fused, log_likelihood }
    }

    /// Drops what is known of one state, and of how it goes with the others.
    pub fn forget(&mut self, index: usize, variance: f64) {
        self.covariance.row_mut(index).fill(0.0);
        self.covariance.column_mut(index).fill(0.0);
        self.covariance[(index, index)] = variance;
    }

    fn fuse_in_turn(&mut self, rows: &[Linearised<N>], gate: Gate) -> f64 {
        let linearised_at = self.state;
        let mut log_likelihood = 0.0;
        for row in rows {
            let cross = self.cross_covariance(row);
            let surprise = Surprise {
                residual: row.residual - row.jacobian.dot(&(self.state - linearised_at)),
                variance: row.jacobian.dot(&cross) + row.variance,
            };
            log_likelihood += surprise.log_likelihood(gate);
            let variance = surprise.variance.max((surprise.residual / gate.soft).powi(2));
            // The mean and covariance of a mixture: fused with this probability, else left alone.
            let share = surprise.credibility(gate.clutter);
            let shrink = share * (1.0 - (1.0 - share) * surprise.residual.powi(2) / variance);
            self.state += cross * (share * surprise.residual / variance);
            // One vector times itself, so that rounding cannot spoil the symmetry.
            let root = (cross * (shrink.abs() / variance).sqrt()).data.0[0];
            for (column, factor) in self.covariance.data.0.iter_mut().zip(root) {
                add_scaled(column, &root, -factor * shrink.signum());
            }
        }
        log_likelihood
    }

    /// P·Hᵀ.
    fn cross_covariance(&self, row: &Linearised<N>) -> SVector<f64, N> {
        let mut cross = [0.0; N];
        for (column, &slope) in self.covariance.data.0.iter().zip(row.jacobian.as_slice()) {
            if slope != 0.0 {
                add_scaled(&mut cross, column, slope);
            }
        }
        cross.into()
    }
}

/// `sum += factor · term`, on plain arrays, which the compiler vectorises better than matrix views.
#[inline]
pub fn add_scaled<const N: usize>(sum: &mut [f64; N], term: &[f64; N], factor: f64) {
    for (sum, term) in sum.iter_mut().zip(term) {
        *sum += factor * term;
    }
}

/// The length of `offset`, and its gradient.
pub fn range<const D: usize>(offset: SVector<f64, D>) -> Option<(f64, SVector<f64, D>)> {
    let range = offset.norm();
    (range >= NEAREST).then(|| (range, offset / range))
}

/// The direction of `offset`, counter-clockwise from the first axis, and its gradient.
pub fn bearing(offset: Vector2<f64>) -> Option<(f64, Vector2<f64>)> {
    let (range, along) = range(offset)?;
    Some((offset.y.atan2(offset.x), Vector2::new(-along.y, along.x) / range))
}

#[cfg(test)]
mod tests;
