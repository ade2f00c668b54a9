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
