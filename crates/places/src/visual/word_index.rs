//! Retrieves similar visual keyframes without a vocabulary. A word is sixteen bits of a descriptor, and two descriptors of
//! one point most likely share at least one of their words (multi-index hashing).

use surefoot_types::Descriptor;

/// The words of a descriptor that are indexed.
const WORDS: usize = 12;
/// Of a word's entries only the newest so many are compared, which bounds the time.
const MAX_ENTRIES: usize = 48;
/// Descriptors that differ in more bits are of different points.
const MAX_HAMMING_DISTANCE: u32 = 56;
/// A place with fewer votes may have got them by chance, and counts as having none.
const MIN_VOTES: f32 = 3.0;

/// Each word's entries, as a linked list from the newest. Entry zero ends a list.
pub struct WordIndex {
    newest: Vec<u32>,
    entries: Vec<Entry>,
}

#[derive(Default)]
struct Entry {
    descriptor: Descriptor,
    place: u32,
    /// For each of its words, the next entry in that word's list.
    older: [u32; WORDS],
}

impl Default for WordIndex {
    fn default() -> Self {
        Self { newest: vec![0; WORDS << 16], entries: vec![Entry::default()] }
    }
}

/// Each word as an index into the table of lists: its position in the descriptor, then its sixteen bits.
fn words(descriptor: &Descriptor) -> [usize; WORDS] {
    std::array::from_fn(|word| word << 16 | (descriptor.0[word / 4] >> (16 * (word % 4)) & 0xffff) as usize)
}

impl WordIndex {
    pub(super) fn add(&mut self, place: usize, descriptor: Descriptor) {
        let older = words(&descriptor)
            .map(|word| std::mem::replace(&mut self.newest[word], self.entries.len() as u32));
        self.entries.push(Entry { descriptor, place: place as u32, older });
    }

    /// Visits the entries that resemble a descriptor, some of them twice. Each comes with its number in the order in which
    /// they were added, and with its Hamming distance.
    pub(super) fn for_each_similar(&self, descriptor: &Descriptor, mut visit: impl FnMut(usize, u32)) {
        // The lists are walked side by side, so that their waits for memory overlap.
        let mut numbers = words(descriptor).map(|word| self.newest[word]);
        for _ in 0..MAX_ENTRIES {
            let entries = numbers.map(|number| &self.entries[number as usize]);
            let older = std::array::from_fn(|slot| entries[slot].older[slot]);
            for (entry, number) in entries.into_iter().zip(numbers).filter(|(_, number)| *number > 0) {
                let distance = entry.descriptor.distance(descriptor);
                if distance <= MAX_HAMMING_DISTANCE {
                    visit(number as usize - 1, distance);
                }
            }
            numbers = older;
            if numbers == [0; WORDS] {
                break;
            }
        }
    }

    /// Each descriptor votes for the places that have a similar one. The more places do, the less its vote weighs.
    pub(super) fn votes<'a>(
        &self,
        descriptors: impl Iterator<Item = &'a Descriptor>,
        places: usize,
    ) -> Vec<f32> {
        let mut votes = vec![0.0; places];
        let mut voted = Vec::new();
        for descriptor in descriptors {
            self.for_each_similar(descriptor, |number, _| {
                voted.push(self.entries[number + 1].place as usize)
            });
            voted.sort_unstable();
            voted.dedup();
            let weight = (voted.len() as f32).sqrt().recip();
            voted.drain(..).for_each(|place| votes[place] += weight);
        }
        votes.into_iter().map(|votes| if votes < MIN_VOTES { 0.0 } else { votes }).collect()
    }
}
