//! The bootstrap particle filter, for beliefs that are not Gaussian.

use nalgebra::{SMatrix, SVector};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

/// A belief held as weighted samples. The same seed and inputs give the same belief.
pub struct Particles<T> {
    count: usize,
    particles: Vec<T>,
    /// They add up to one.
    weights: Vec<f64>,
    /// Room to resample into, so that no step allocates.
    spare: Vec<T>,
    random: Pcg64Mcg,
}

impl<T: Copy> Particles<T> {
    /// Makes room for `count` particles; there are none until [`Self::draw`].
    pub fn new(count: usize, seed: u64) -> Self {
        Self {
            count,
            particles: Vec::with_capacity(count),
            weights: Vec::with_capacity(count),
            spare: Vec::with_capacity(count),
            random: Pcg64Mcg::seed_from_u64(seed),
        }
    }

    /// Starts afresh from the prior.
    pub fn draw(&mut self, mut prior: impl FnMut(&mut Pcg64Mcg) -> T) {
        self.particles.clear();
        self.particles.extend((0..self.count).map(|_| prior(&mut self.random)));
        self.level_weights();
    }

    /// Moves each particle through the motion model, which adds its own noise.
    pub fn predict(&mut self, mut motion: impl FnMut(&mut T, &mut Pcg64Mcg)) {
        // Resampling adds noise of its own, so it waits until few particles carry the weight.
        let effective = 1.0 / self.weights.iter().map(|weight| weight * weight).sum::<f64>();
        if effective < 0.5 * self.count as f64 {
            self.resample();
        }
        for particle in &mut self.particles {
            motion(particle, &mut self.random);
        }
    }

    /// Weighs each particle by a measurement's likelihood, and gives the mean likelihood. A
    /// measurement that no particle explains leaves them all equal.
    pub fn weigh(&mut self, likelihood: impl Fn(&T) -> f64) -> f64 {
        for (weight, particle) in self.weights.iter_mut().zip(&self.particles) {
            *weight *= likelihood(particle);
        }
        let total: f64 = self.weights.iter().sum();
        if total.is_normal() {
            self.weights.iter_mut().for_each(|weight| *weight /= total);
        } else {
            self.level_weights();
        }
        total
    }

    /// The probability that `condition` holds.
    pub fn share(&self, condition: impl Fn(&T) -> bool) -> f64 {
        self.weighted().filter(|(particle, _)| condition(particle)).map(|(_, weight)| weight).sum()
    }

    /// The mean and covariance of `quantity`.
    pub fn moments<const D: usize>(
        &self,
        quantity: impl Fn(&T) -> SVector<f64, D>,
    ) -> (SVector<f64, D>, SMatrix<f64, D, D>) {
        let values = || self.weighted().map(|(particle, weight)| (quantity(particle), weight));
        let mean: SVector<f64, D> = values().map(|(value, weight)| value * weight).sum();
        let spread = |(value, weight): (SVector<f64, D>, f64)| {
            (value - mean) * (value - mean).transpose() * weight
        };
        (mean, values().map(spread).sum())
    }

    fn weighted(&self) -> impl Iterator<Item = (&T, f64)> {
        self.particles.iter().zip(self.weights.iter().copied())
    }

    /// Systematic resampling: evenly spaced marks along the running sum of the weights.
    fn resample(&mut self) {
        let spacing = 1.0 / self.count as f64;
        let first = self.random.random::<f64>() * spacing;
        let (mut index, mut reached) = (0, self.weights[0]);
        self.spare.clear();
        for mark in 0..self.count {
            while reached < first + mark as f64 * spacing && index + 1 < self.count {
                index += 1;
                reached += self.weights[index];
            }
            self.spare.push(self.particles[index]);
        }
        std::mem::swap(&mut self.particles, &mut self.spare);
        self.level_weights();
    }

    fn level_weights(&mut self) {
        self.weights.clear();
        self.weights.resize(self.particles.len(), 1.0 / self.count as f64);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::filter::kalman::Kalman;
    use nalgebra::{Matrix1, Matrix1x2, Matrix2, Vector1, Vector2};
    use rand_distr::StandardNormal;

    fn normal(random: &mut Pcg64Mcg) -> Vector2<f64> {
        Vector2::from_fn(|_, _| random.sample(StandardNormal))
    }

    /// How far the mean and covariance end from the Kalman filter's on a linear Gaussian problem.
    fn distance_from_kalman(count: usize, seed: u64) -> f64 {
        let transition = Matrix2::new(1.0, 0.5, 0.0, 1.0);
        let mut kalman = Kalman { state: Vector2::zeros(), covariance: Matrix2::identity() };
        let mut particles = Particles::new(count, seed);
        particles.draw(normal);
        for measured in [0.4, 0.9, 1.1, 2.0, 2.4, 3.3] {
            kalman.predict(&transition, &Vector2::zeros(), &(Matrix2::identity() * 0.09));
            let residual = Vector1::new(measured - kalman.state.x);
            kalman.correct(residual, &Matrix1x2::new(1.0, 0.0), &Matrix1::new(0.25), f64::INFINITY);
            particles.predict(|state, random| *state = transition * *state + normal(random) * 0.3);
            particles.weigh(|state| (-0.5 * (measured - state.x).powi(2) / 0.25).exp());
        }
        let (mean, covariance) = particles.moments(|state| *state);
        (mean - kalman.state).norm() + (covariance - kalman.covariance).norm()
    }

    #[test]
    fn with_more_particles_it_approaches_the_kalman_filter() {
        let mean = |count| (0..5).map(|seed| distance_from_kalman(count, seed)).sum::<f64>() / 5.0;
        let [few, many] = [50, 10_000].map(mean);
        assert!(many < 0.025 && many < few / 5.0, "{few} and {many}");
    }

    #[test]
    fn one_range_leaves_a_ring() {
        let mut particles = Particles::new(10_000, 1);
        particles.draw(|random| normal(random) * 5.0);
        particles.weigh(|place| (-0.5 * ((place.norm() - 5.0) / 0.2).powi(2)).exp());
        particles.predict(|_, _| {});
        assert!(particles.share(|place| (place.norm() - 5.0).abs() < 0.6) > 0.99);
        assert!((particles.share(|place| place.x > 0.0) - 0.5).abs() < 0.1);
    }

    #[test]
    fn a_measurement_that_no_particle_explains_is_survived() {
        let mut particles = Particles::new(100, 1);
        particles.draw(normal);
        assert_eq!(particles.weigh(|_| 0.0), 0.0);
        assert!((particles.share(|_| true) - 1.0).abs() < 1e-12);
    }
}
