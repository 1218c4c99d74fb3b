//! One module for each group of commands.

pub mod keygen;
pub mod records;
pub mod serve;
pub mod status;
