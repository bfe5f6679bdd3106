-- Usage: tarantool scan-indexes.lua DIR
-- Baseline for vinyl, whose start reads no rows: a start, then a full scan of each index.
box.cfg{memtx_dir = arg[1], wal_dir = arg[1], vinyl_dir = arg[1], wal_mode = 'none', log_level = 2}
for id = 0, 2 do
    local rows = 0
    for _ in box.space.payments.index[id]:pairs() do rows = rows + 1 end
    print(rows)
end
os.exit(0)
