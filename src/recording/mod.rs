//! Recordings: CSV and MCAP.
