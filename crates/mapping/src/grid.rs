//! The ground's cells, and rasters of them for the rolling map and for the pictures of storeys.

use std::borrow::Cow;

use surefoot_geometry::Vec3;

use crate::volume::CELL;

/// One cell of the ground.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ground {
    /// Its lowest corner along x and y, in cells.
    pub cell: [i32; 2],
    /// In m.
    pub height: f32,
    /// The height's variance, in m².
    pub variance: f32,
    /// From 1 on level ground to 0, exactly, where the robot must not step.
    pub traversability: f32,
    /// How high the highest thing within a stride stands over it, in m.
    pub obstacle: f32,
    /// Its room's place in the map's list.
    pub room: Option<usize>,
}

impl Ground {
    /// Its centre, in m.
    pub fn position(&self) -> Vec3 {
        Vec3::new(
            (f64::from(self.cell[0]) + 0.5) * CELL,
            (f64::from(self.cell[1]) + 0.5) * CELL,
            self.height.into(),
        )
    }

    /// That of its traversability.
    pub fn colour(&self) -> [u8; 3] {
        Self::colour_of(self.traversability)
    }

    /// Green where it is level, through yellow, and red where the robot must not step.
    pub fn colour_of(traversability: f32) -> [u8; 3] {
        const HARD: [f32; 3] = [240.0, 200.0, 60.0];
        const LEVEL: [f32; 3] = [60.0, 170.0, 110.0];
        const BLOCKED: [u8; 3] = [200, 55, 60];
        let blend =
            |channel: usize| (HARD[channel] + (LEVEL[channel] - HARD[channel]) * traversability) as u8;
        if traversability > 0.0 { std::array::from_fn(blend) } else { BLOCKED }
    }
}

/// One layer of the ground, as a rectangle of cells.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Grid<'a> {
    /// Its lowest corner along x and y, in cells.
    pub corner: [i32; 2],
    /// Its cells along x and y.
    pub size: [usize; 2],
    /// For each cell its ground's number plus one, or zero.
    numbers: Vec<u32>,
    grounds: Cow<'a, [Ground]>,
}

impl<'a> Grid<'a> {
    /// Where two grounds that are wanted share a cell, the one nearer to `height` is taken.
    pub fn new(
        corner: [i32; 2],
        size: [usize; 2],
        grounds: Cow<'a, [Ground]>,
        is_wanted: impl Fn(&Ground) -> bool,
        height: f32,
    ) -> Self {
        let mut numbers = vec![0; size[0] * size[1]];
        let distance = |number: u32| (grounds[number as usize - 1].height - height).abs();
        for (number, ground) in (1..).zip(&*grounds).filter(|(_, ground)| is_wanted(ground)) {
            let [x, y] = [0, 1].map(|axis| ground.cell[axis].wrapping_sub(corner[axis]) as usize);
            if x < size[0] && y < size[1] {
                let cell = &mut numbers[y * size[0] + x];
                *cell = if *cell > 0 && distance(*cell) < distance(number) { *cell } else { number };
            }
        }
        Self { corner, size, numbers, grounds }
    }

    /// The ground that it was made of, on all levels.
    pub fn grounds(&self) -> &[Ground] {
        &self.grounds
    }

    /// Row after row, with x fastest; none where the ground is unknown.
    pub fn cells(&self) -> impl DoubleEndedIterator<Item = Option<&Ground>> {
        self.numbers.iter().map(|number| self.ground(*number))
    }

    /// As in a picture: from the row of the largest y down, and with one cell in `every` each way.
    pub fn pixels(&self, every: usize) -> impl Iterator<Item = Option<&Ground>> {
        let rows = self.numbers.chunks(self.size[0]).rev().step_by(every);
        rows.flat_map(move |row| row.iter().step_by(every)).map(|number| self.ground(*number))
    }

    fn ground(&self, number: u32) -> Option<&Ground> {
        self.grounds.get((number as usize).checked_sub(1)?)
    }
}
