//! A series of any length in bounded memory.

/// Keeps, of each run of points, the lowest and the highest, so that no spike is lost. When there
/// are `BUCKETS` runs, an even number, they become twice as long.
pub struct Thinned<Point, const BUCKETS: usize> {
    buckets: Vec<[Entry<Point>; 2]>,
    run: u64,
    count: u64,
}

#[derive(Clone, Copy)]
struct Entry<Point> {
    number: u64,
    height: f64,
    point: Point,
}

impl<Point, const BUCKETS: usize> Default for Thinned<Point, BUCKETS> {
    fn default() -> Self {
        Self { buckets: Vec::new(), run: 1, count: 0 }
    }
}

impl<Point: Copy, const BUCKETS: usize> Thinned<Point, BUCKETS> {
    /// Ignores a point whose height is not finite.
    pub fn push(&mut self, height: f64, point: Point) {
        if !height.is_finite() {
            return;
        }
        if self.count == self.run * BUCKETS as u64 {
            self.buckets = self.buckets.chunks(2).map(|pair| merge(pair[0], pair[1])).collect();
            self.run *= 2;
        }
        let single = [Entry { number: self.count, height, point }; 2];
        match self.buckets.last_mut() {
            Some(last) if !self.count.is_multiple_of(self.run) => *last = merge(*last, single),
            _ => self.buckets.push(single),
        }
        self.count += 1;
    }

    /// In the order in which they came.
    pub fn points(&self) -> Vec<Point> {
        let mut entries = self.buckets.concat();
        entries.sort_by_key(|entry| entry.number);
        entries.dedup_by_key(|entry| entry.number);
        entries.into_iter().map(|entry| entry.point).collect()
    }
}

fn merge<Point>(first: [Entry<Point>; 2], second: [Entry<Point>; 2]) -> [Entry<Point>; 2] {
    let ([low, high], [other_low, other_high]) = (first, second);
    [
        if other_low.height < low.height { other_low } else { low },
        if other_high.height >= high.height { other_high } else { high },
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_million_points_become_few_and_keep_their_spikes() {
        let mut series = Thinned::<_, 100>::default();
        for number in 0..1_000_000 {
            let height = match number {
                123_457 => 9.0,
                765_431 => -9.0,
                _ => f64::from(number).sin(),
            };
            series.push(height, number);
        }
        let points = series.points();
        assert!((100..=200).contains(&points.len()));
        assert!(points.is_sorted() && points.contains(&123_457) && points.contains(&765_431));
    }
}
