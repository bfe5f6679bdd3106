-- The quarantine file was written with the plan. If the application has since changed those rows, it is put right.
local quarantine = {}
do
    local fio = require('fio')
    local SCRIPT = debug.getinfo(1, 'S').source:match('^@(.*)')

    local function rewrite(path, planned, lines)
        local old, kept = io.open(path), {}
        for line in old and old:lines() or function() end do
            if not planned[(line:match('^(.*"tupleHex":")') or ''):hex()] then table.insert(kept, line .. '\n') end
        end
        if old then old:close() end
        local file = fio.open(path .. '.new', {'O_WRONLY', 'O_CREAT', 'O_TRUNC'}, tonumber('640', 8))
        return file and file:write(table.concat(kept) .. table.concat(lines)) and file:fsync() and file:close() and fio.rename(path .. '.new', path)
    end

    -- `removed` has the bytes of each row by the start of its line, both in hex. Returns the file if it had to be written.
    function quarantine.record(task, removed)
        local planned, lines, differs = {}, {}, false
        for start, row in task.removals:gmatch('%x+ (%x+) (%x+) %x+ %x+') do
            planned[start], differs = true, differs or removed[start] ~= row
            if removed[start] then table.insert(lines, string.fromhex(start) .. removed[start] .. '"}\n') end
        end
        local beside = SCRIPT and fio.pathjoin(fio.dirname(SCRIPT), 'quarantine.jsonl')
        if not differs and beside and fio.path.exists(beside) or next(planned) == nil then return nil end
        for _, path in ipairs({beside or false, fio.pathjoin(fio.abspath(box.cfg.memtx_dir), ('spacecheck-quarantine-%s.jsonl'):format(plan.id))}) do
            if path and rewrite(path, planned, lines) then return path end
        end
        fail('the rows to remove from %s cannot be written to a quarantine file', task.name)
    end
end
