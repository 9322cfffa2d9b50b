//! What release 0.1 offered to programs and stored for users, held against its records in `tests/release-0.1`.
//!
//! These tests know only the command and the repository's files. Additions pass. If one fails, mend the product:
//! a release's records never change.

mod atlases;
mod bag;
mod command_line;
mod figures;
mod health;
mod launch_files;
mod messages;
mod paths;
mod ply;
mod record;
mod results;
mod settings;
mod shape;
mod stored_results;
mod table;
