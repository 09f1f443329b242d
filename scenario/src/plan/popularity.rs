//! Drawing ranks from a Zipf law.

use rand::Rng;
use rand_distr::{Distribution, Zipf};

use super::stream::{Generator, below};

/// Past this many objects a table would take over 32 MiB.
const LARGEST_TABLE: u32 = 1 << 22;

pub(super) enum Popularity {
    Uniform(u32),
    /// Walker's alias method: one draw and one look-up for each rank.
    Table(Vec<Column>),
    Rejection(Zipf<f64>, u32),
}

#[derive(Clone, Copy)]
pub(super) struct Column {
    /// The share of the column that goes to its own rank, out of 2^32.
    own: u32,
    alias: u32,
}

impl Popularity {
    pub(super) fn new(objects: u32, zipf: f64) -> Self {
        if zipf == 0.0 {
            Self::Uniform(objects)
        } else if objects <= LARGEST_TABLE {
            Self::Table(alias_table(objects, zipf))
        } else {
            // The sampler divides by 1 − zipf, and loses its digits next to 1.
            let zipf = if (zipf - 1.0).abs() < 1e-6 { 1.0 } else { zipf };
            let law = Zipf::new(objects.into(), zipf).expect("the exponent is not negative");
            Self::Rejection(law, objects)
        }
    }

    /// Ranks count from 0. Drawing many at once lets the look-ups in a large table overlap.
    pub(super) fn fill(&self, ranks: &mut [u32], generator: &mut Generator) {
        match self {
            Self::Uniform(objects) => ranks.fill_with(|| below(*objects, generator.next_u64())),
            Self::Table(columns) => ranks.fill_with(|| {
                // The whole part picks a column, and the fraction a height in it.
                let point = u128::from(generator.next_u64()) * columns.len() as u128;
                let (index, height) = ((point >> 64) as u32, (point >> 32) as u32);
                let column = columns[index as usize];
                std::hint::select_unpredictable(height < column.own, index, column.alias)
            }),
            Self::Rejection(law, objects) => {
                ranks.fill_with(|| (law.sample(generator) as u32).clamp(1, *objects) - 1);
            }
        }
    }
}

/// Vose's construction: each short column is filled up from a tall one.
fn alias_table(objects: u32, zipf: f64) -> Vec<Column> {
    let mut heights: Vec<f64> = (1..=objects).map(|rank| libm::pow(rank.into(), -zipf)).collect();
    let scale = f64::from(objects) / heights.iter().rev().sum::<f64>();
    heights.iter_mut().for_each(|height| *height *= scale);
    let (mut short, mut tall): (Vec<u32>, Vec<u32>) =
        (0..objects).partition(|&rank| heights[rank as usize] < 1.0);
    let mut columns: Vec<_> = (0..objects).map(|alias| Column { own: 0, alias }).collect();
    while let (Some(rank), Some(&alias)) = (short.pop(), tall.last()) {
        let height = heights[rank as usize];
        columns[rank as usize] = Column { own: (height * 4_294_967_296.0).round() as u32, alias };
        heights[alias as usize] -= 1.0 - height;
        if heights[alias as usize] < 1.0 {
            short.extend(tall.pop());
        }
    }
    columns
}
