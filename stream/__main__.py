from partwise.stream._cli import main

raise SystemExit(main())
